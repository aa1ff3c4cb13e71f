package config

// KeepFixed puts back the settings that a running process cannot change, and
// returns the keys of those that differed.
func (c *Config) KeepFixed(running Config) (keys []string) {
	keep(&keys, "state", &c.State, running.State)
	keep(&keys, "allow_private", &c.AllowPrivate, running.AllowPrivate)
	keep(&keys, "strict", &c.Strict, running.Strict)
	keep(&keys, "refresh_seconds", &c.RefreshSeconds, running.RefreshSeconds)
	keep(&keys, "log_format", &c.LogFormat, running.LogFormat)
	keep(&keys, "metrics", &c.Metrics, running.Metrics)
	keep(&keys, "milter", &c.Milter, running.Milter)
	keep(&keys, "lmtp", &c.LMTP, running.LMTP)
	keep(&keys, "smtp", &c.SMTP, running.SMTP)
	keep(&keys, "redis", &c.Redis, running.Redis)
	// The resolver's addresses can change, but not whether it runs.
	if (len(c.DNS) == 0) != (len(running.DNS) == 0) {
		c.DNS, keys = running.DNS, append(keys, "dns")
	}
	return keys
}

func keep[T comparable](keys *[]string, key string, setting *T, running T) {
	if *setting != running {
		*setting, *keys = running, append(*keys, key)
	}
}
