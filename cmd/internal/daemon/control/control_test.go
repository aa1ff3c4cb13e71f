//go:build linux

package control

import (
	"errors"
	"net"
	"os"
	"path/filepath"
	"strings"
	"testing"

	. "github.com/strongname/strongname/internal/testkit"
)

func TestEveryResolverOfAStateDirectoryIsFlushed(t *testing.T) {
	state := filepath.Join(t.TempDir(), strings.Repeat("long", 40))
	_, err := Flush(state, ".")
	Equal(t, "before any has run", err, ErrNotRunning)
	var stops []func()
	for range 2 {
		stops = append(stops, Must(Serve(state, func(domain string) (int, error) {
			if domain == "bad" {
				return 0, errors.New("no good")
			}
			return len(domain), nil
		})))
	}
	Equal(t, "flushed", Must(Flush(state, "a.test")), 12)
	_, err = Flush(state, "bad")
	ErrorContains(t, err, "no good")
	for _, stop := range stops {
		stop()
	}
	Equal(t, "sockets left", len(Must(os.ReadDir(filepath.Join(state, socketDir)))), 0)
}

func TestTheChannelIsPrivateAndOutlivesAKilledProcess(t *testing.T) {
	state := t.TempDir()
	path := filepath.Join(state, socketDir)
	NoError(t, os.Mkdir(path, 0o755))
	dir := directory{Must(os.Open(path))}
	defer dir.Close()
	dead := Must(net.ListenUnix("unix", &net.UnixAddr{Name: dir.socketPath("dead")}))
	dead.SetUnlinkOnClose(false)
	NoError(t, dead.Close())

	defer Must(Serve(state, func(string) (int, error) { return 1, nil }))()
	Equal(t, "mode", Must(os.Stat(path)).Mode().Perm(), 0o700)
	Equal(t, "sockets", len(Must(os.ReadDir(path))), 1)
}
