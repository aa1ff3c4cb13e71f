//go:build linux

package control

import (
	"encoding/json"
	"errors"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	. "github.com/strongname/strongname/internal/testkit"
)

func TestEveryResolverOfAStateDirectoryIsFlushed(t *testing.T) {
	state := filepath.Join(t.TempDir(), strings.Repeat("long", 40))
	_, err := Flush(state, ".")
	Equal(t, "before any has run", err, ErrNotRunning)
	var stops []func()
	for range 2 {
		stops = append(stops, Must(Serve(state, Handlers{Flush: func(domain string) (int, error) {
			if domain == "bad" {
				return 0, errors.New("no good")
			}
			return len(domain), nil
		}})))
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

	defer Must(Serve(state, Handlers{}))()
	Equal(t, "mode", Must(os.Stat(path)).Mode().Perm(), 0o700)
	Equal(t, "sockets", len(Must(os.ReadDir(path))), 1)
}

// serveAsRelease answers one request as the first release does, which knows only
// how to flush. It returns the domain that it was asked to flush.
func serveAsRelease(t *testing.T, state string) <-chan string {
	dir := directory{Must(os.Open(filepath.Join(state, socketDir)))}
	listener := Must(net.Listen("unix", dir.socketPath("release")))
	t.Cleanup(func() { NoError(t, errors.Join(listener.Close(), dir.Close())) })
	domain := make(chan string, 1)
	go func() {
		conn := Must(listener.Accept())
		defer conn.Close()
		var asked struct{ Flush string }
		_ = json.NewDecoder(conn).Decode(&asked)
		domain <- asked.Flush
		fmt.Fprintln(conn, `{"flushed":0,"error":"\"\" is not a domain: the name is empty"}`)
	}()
	return domain
}

func TestAServerOfTheReleaseIsTooOldToSayAndFlushesNothing(t *testing.T) {
	state, want := t.TempDir(), Reach{time.Unix(1e9, 0).UTC(), 4, "no route to host"}
	defer Must(Serve(state, Handlers{Reach: func() Reach { return want }}))()
	flushed := serveAsRelease(t, state)

	reaches := Must(AskReach(state))
	Equal(t, "servers", len(reaches), 2)
	Equal(t, "the old one's domain", <-flushed, "")
	reaches = slices.DeleteFunc(reaches, func(r *Reach) bool { return r == nil })
	Equal(t, "servers that say", len(reaches), 1)
	Equal(t, "the new one's reach", *reaches[0], want)
}
