package config

import (
	"fmt"
	"log/slog"
	"os"
	"strings"
	"testing"

	. "github.com/strongname/strongname/internal/testkit"
)

func TestOversizedFilesAreRefused(t *testing.T) {
	Must(Load(write(t, strings.Repeat("#", 1<<20))))
	large := write(t, strings.Repeat("#", 1<<20+1))
	_, err := Load(large)
	ErrorContains(t, err, "larger than 1 MiB")
	_, err = Config{ResolvConf: large}.ResolveUpstreams()
	ErrorContains(t, err, "larger than 1 MiB")

	NoError(t, os.Truncate(large, 32<<20+1))
	_, err = Config{Hosts: large}.ReadHosts(slog.New(slog.DiscardHandler))
	ErrorContains(t, err, "larger than 32 MiB")
}

func TestSettingsPastTheirRangeAreRefused(t *testing.T) {
	for key, most := range map[string]int{
		"refresh_seconds": 3600, "mail.timeout_seconds": 3600, "cache_mb": 65536, "mail.max_message_mb": 65536, "client_qps": 10_000_000,
	} {
		Must(Load(write(t, fmt.Sprint(key, " = ", most))))
		_, err := Load(write(t, fmt.Sprint(key, " = ", most+1)))
		ErrorContains(t, err, fmt.Sprint("from 1 to ", most))
	}
}

func TestAnOversizedPasswordFileIsRefused(t *testing.T) {
	Must(readPassword(write(t, strings.Repeat("x", 4<<10))))
	_, err := readPassword(write(t, strings.Repeat("x", 4<<10+1)))
	ErrorContains(t, err, "larger than 4 KiB")
}
