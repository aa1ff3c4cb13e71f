package config

import (
	"fmt"
	"path/filepath"
	"testing"

	"github.com/strongname/strongname/internal/sandbox"
	. "github.com/strongname/strongname/internal/testkit"
)

func redisURL(t *testing.T, text string) (url RedisURL) {
	NoError(t, url.UnmarshalText([]byte(text)))
	return url
}

func TestRedisFiles(t *testing.T) {
	url := redisURL(t, "rediss://127.0.0.1")
	for _, saved := range []string{"a b", "a b\n", "\ufeffa b \r\n\r\n", "\xff\xfea\x00 \x00b\x00\r\x00\n\x00"} {
		Equal(t, "password", Must(Redis{URL: url, PasswordFile: write(t, saved)}.Options()).Password, "a b")
	}
	certificate, key := filepath.Join(t.TempDir(), "cert"), filepath.Join(t.TempDir(), "key")
	NoError(t, Must(sandbox.NewIdentity("node.test", nil)).WritePEM(certificate, key))
	for want, table := range map[string]Redis{
		"needs a url":        {CA: certificate},
		"rediss://":          {URL: redisURL(t, "redis://127.0.0.1"), CA: certificate},
		"one line":           {URL: url, PasswordFile: write(t, "hunter2\nhunter2")},
		"the password":       {URL: url, PasswordFile: write(t, "\n")},
		"redis.ca":           {URL: url, CA: key},
		"no private key":     {URL: url, Cert: certificate},
		"has no certificate": {URL: url, Key: key},
	} {
		_, err := table.Options()
		ErrorContains(t, err, want)
		Lacks(t, fmt.Sprint(err), "hunter2")
	}
}

func TestABadRedisURLIsPlacedAndNotQuoted(t *testing.T) {
	_, err := Load(write(t, "[redis]\nurl = 'redis://:hunter2@host:port'\n"))
	ErrorContains(t, err, "line 2: write a URL")
	Lacks(t, fmt.Sprint(err), "hunter2")
}
