package redisurl

import (
	"fmt"
	"strings"
	"testing"

	. "github.com/strongname/strongname/internal/testkit"
)

func TestURLs(t *testing.T) {
	for text, want := range map[string]Endpoint{
		"redis://127.0.0.1":                    {Network: "tcp", Address: "127.0.0.1:6379"},
		"REDISS://sin:p%40ss@[::1]:6380/3\n":   {Network: "tcp", Address: "[::1]:6380", Username: "sin", Password: "p@ss", Database: 3, TLS: true},
		"redis://:hunter2@redis.example/":      {Network: "tcp", Address: "redis.example:6379", Password: "hunter2"},
		"unix://sin:hunter2@/run/redis/socket": {Network: "unix", Address: "/run/redis/socket", Username: "sin", Password: "hunter2"},
	} {
		Equal(t, text, Must(Parse(text)), want)
	}
}

func TestErrorsNeverQuoteThePassword(t *testing.T) {
	for text, want := range map[string]string{
		"127.0.0.1:6379":                        "write a URL",
		"http://:hunter2@redis.example":         "write a URL",
		"redis://:hunter2@":                     "write a URL",
		"redis://:hunter2%zz@redis.example":     "write a URL",
		"redis://:1#hunter2@redis.example":      "%23",
		"redis://:hunter2@redis.example:0":      "port",
		"redis://a:1/hunter2@redis.example":     "database",
		"rediss://redis.example?skip_verify=1":  "no options",
		"unix://:hunter2@run/redis/redis.socks": "write a URL",
	} {
		_, err := Parse(text)
		ErrorContains(t, err, want)
		Lacks(t, fmt.Sprint(err), "hunter2")
	}
}

func TestSettingsThatContradictEachOtherAreRefused(t *testing.T) {
	ErrorContains(t, Must(Parse("redis://127.0.0.1")).Check("", true), "rediss://")
	ErrorContains(t, Must(Parse("redis://:a@127.0.0.1")).Check("b", false), "both in the URL")
	ErrorContains(t, Must(Parse("redis://a@127.0.0.1")).Check("", false), "there is no password")
	NoError(t, Must(Parse("rediss://a@127.0.0.1")).Check("b", true))
}

func TestOnlyPlainTCPToAnotherHostIsExposed(t *testing.T) {
	for text, want := range map[string]bool{
		"redis://192.0.2.1": true, "redis://redis.example": true,
		"rediss://192.0.2.1": false, "redis://127.0.0.2": false, "redis://LOCALHOST": false, "unix:///socket": false,
	} {
		Equal(t, text, Must(Parse(text)).IsExposed(), want)
	}
}

func FuzzParse(f *testing.F) {
	f.Add("rediss://sin:secret@[::1]:6380/3")
	f.Add("unix:///run/redis/socket")
	f.Fuzz(func(t *testing.T, text string) {
		if e, err := Parse(text); err == nil {
			Equal(t, "TLS", e.TLS, strings.HasPrefix(strings.ToLower(strings.TrimSpace(text)), "rediss:"))
			Equal(t, "has an address", e.String() != "", true)
		}
	})
}
