// Package config reads sin.toml. configs/sin.toml describes every key.
package config

import (
	"bytes"
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"os"
	"path/filepath"
	"runtime"
	"strings"

	"github.com/pelletier/go-toml/v2"

	"github.com/strongname/strongname/internal/textfile"
	"github.com/strongname/strongname/resolver"
)

// maxFileSize is far more than any settings need. It stops a wrong path from filling memory.
const maxFileSize = 1 << 20

// Config is the settings of every command. Keys that have a flag share its name.
type Config struct {
	Version        Version         `toml:"version"`
	Upstreams      []Upstream      `toml:"upstream"`
	ResolvConf     string          `toml:"resolv_conf"`
	Hosts          string          `toml:"hosts"`
	State          string          `toml:"state"`
	AllowPrivate   bool            `toml:"allow_private"`
	Strict         bool            `toml:"strict"`
	RefreshSeconds Seconds         `toml:"refresh_seconds"`
	LogLevel       LogLevel        `toml:"log_level"`
	LogFormat      LogFormat       `toml:"log_format"`
	Metrics        MetricsSocket   `toml:"metrics"`
	DNS            []ListenAddress `toml:"dns"`

	AllowClients      []Network `toml:"allow_clients"`
	ClientQPS         Rate      `toml:"client_qps"`
	SearchDomains     []Domain  `toml:"search_domains"`
	CacheMB           Megabytes `toml:"cache_mb"`
	ServeStale        bool      `toml:"serve_stale"`
	TrustAD           Trust     `toml:"trust_ad"`
	AnswerMandatoryMX bool      `toml:"answer_mandatory_mx"`
	Routes            []Route   `toml:"route"`

	DNSSEC               DNSSECMode    `toml:"dnssec"`
	TrustAnchors         []TrustAnchor `toml:"trust_anchors"`
	NegativeTrustAnchors []Domain      `toml:"negative_trust_anchors"`

	Milter Socket `toml:"milter"`
	LMTP   Socket `toml:"lmtp"`
	SMTP   Socket `toml:"smtp"`
	Mail   Mail   `toml:"mail"`

	Redis Redis `toml:"redis"`
}

// ServesMail reports whether any mail service is set.
func (c Config) ServesMail() bool { return c.Milter.Address+c.LMTP.Address+c.SMTP.Address != "" }

// Default returns the settings that hold with no file and no flag.
func Default() Config {
	return Config{
		Version:    Version{formatVersion},
		ResolvConf: defaultResolvConf,
		Hosts:      defaultHosts,
		ClientQPS:  Rate{defaultClientQPS},
		ServeStale: true,
		LogLevel:   LogLevel{slog.LevelInfo},
		CacheMB:    Megabytes{resolver.DefaultCacheBytes},
		Mail:       defaultMail(),
	}
}

// Load reads a file over the defaults. An error is one line, with the place and the fix.
func Load(path string) (Config, error) {
	text, err := textfile.Read(path, maxFileSize)
	if errors.Is(err, fs.ErrNotExist) {
		return Config{}, fmt.Errorf("there is no file %s; check the path given to --config", path)
	}
	if err != nil {
		return Config{}, err
	}
	c, err := parse(text)
	if err != nil {
		return Config{}, fmt.Errorf("%s: %w", path, err)
	}
	for _, location := range c.paths() {
		if *location, err = resolvePath(*location, filepath.Dir(path)); err != nil {
			return Config{}, fmt.Errorf("%s: %w", path, err)
		}
	}
	lists := [][]Upstream{c.Upstreams}
	for _, route := range c.Routes {
		lists = append(lists, route.Upstreams)
	}
	for _, list := range lists {
		for i := range list {
			if err := list[i].resolvePaths(filepath.Dir(path)); err != nil {
				return Config{}, fmt.Errorf("%s: %w", path, err)
			}
		}
	}
	return c, nil
}

func (c *Config) paths() []*string {
	paths := []*string{&c.State, &c.ResolvConf, &c.Hosts, &c.Redis.PasswordFile, &c.Redis.CA, &c.Redis.Cert, &c.Redis.Key}
	for _, socket := range []*Socket{&c.Milter, &c.LMTP, &c.SMTP, &c.Metrics.Socket} {
		if socket.Network == "unix" {
			paths = append(paths, &socket.Address)
		}
	}
	for i := range c.Mail.DKIM {
		paths = append(paths, &c.Mail.DKIM[i].Key)
	}
	return paths
}

func parse(text []byte) (Config, error) {
	c, err := decode(text)
	if err != nil {
		return Config{}, explain(err, text)
	}
	return c, nil
}

func decode(text []byte) (Config, error) {
	c := Default()
	err := toml.NewDecoder(bytes.NewReader(text)).DisallowUnknownFields().Decode(&c)
	return c, err
}

// resolvePath makes a path in a file mean the same from any working directory.
func resolvePath(path, base string) (string, error) {
	if inHome, ok := strings.CutPrefix(path, "~/"); ok {
		home, err := os.UserHomeDir()
		return filepath.Join(home, inHome), err
	}
	if path == "" || filepath.IsAbs(path) {
		return path, nil
	}
	return filepath.Join(base, path), nil
}

// StateDir returns the configured state directory, or else the user's usual one.
func (c Config) StateDir() (string, error) {
	switch xdg := os.Getenv("XDG_STATE_HOME"); {
	case c.State != "":
		return c.State, nil
	case filepath.IsAbs(xdg):
		return filepath.Join(xdg, "sin"), nil
	case os.Geteuid() == 0:
		return "/var/lib/sin", nil
	}
	base, err := os.UserHomeDir()
	base = filepath.Join(base, ".local", "state")
	if runtime.GOOS == "windows" || runtime.GOOS == "darwin" {
		base, err = os.UserConfigDir()
	}
	if err != nil {
		return "", fmt.Errorf("%w; name a state directory with --state", err)
	}
	return filepath.Join(base, "sin"), nil
}
