package authoring_test

import (
	"fmt"
	"io"
	"log/slog"
	"net"
	"os"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/strongname/strongname/cmd/internal/authoring"
	. "github.com/strongname/strongname/internal/testkit"
)

func TestPublisherConnectionsPastTheLimitWait(t *testing.T) {
	listener := Must(authoring.Listen("127.0.0.1:0", true))
	defer listener.Close()
	dial := func() {
		conn := Must(net.Dial("tcp", listener.Addr().String()))
		t.Cleanup(func() { _ = conn.Close() })
	}
	var served []net.Conn
	for range 512 {
		dial()
		served = append(served, Must(listener.Accept()))
	}
	dial()
	var placesAreFree atomic.Bool
	time.AfterFunc(50*time.Millisecond, func() {
		placesAreFree.Store(true)
		for _, conn := range served {
			_ = conn.Close()
		}
	})
	NoError(t, Must(listener.Accept()).Close())
	Equal(t, "it waited for a place", placesAreFree.Load(), true)
}

func TestThePublisherCutsOffSlowClientsAndLongHeaders(t *testing.T) {
	dir := t.TempDir()
	path := Must(authoring.PublishNamed(dir, []byte("A file, at 100%."))).WellKnownPath()
	root := Must(os.OpenRoot(dir))
	defer root.Close()
	synctest.Test(t, func(t *testing.T) {
		server, listener := authoring.NewServer(root, slog.New(slog.DiscardHandler)), NewPipeListener()
		go server.Serve(listener) //nolint:errcheck // it ends at Close
		defer server.Close()
		// exchange waits before it reads, and then reads until the server hangs up.
		exchange := func(rest string, wait time.Duration) string {
			conn := listener.Dial(t)
			go fmt.Fprint(conn, "GET "+path+" HTTP/1.1\r\nHost: a.test\r\n"+rest)
			time.Sleep(wait)
			return string(Must(io.ReadAll(conn)))
		}
		Takes(t, 10*time.Second, func() { Lacks(t, exchange("", 0), "200 OK") })
		Takes(t, 10*time.Second, func() { Contains(t, exchange("\r\n", 0), "200 OK") })
		Contains(t, exchange("\r\n", 5*time.Minute-time.Second), "200 OK")
		Equal(t, "read too late", exchange("\r\n", 5*time.Minute+time.Second), "")
		Contains(t, exchange("X: "+strings.Repeat("x", 8<<10)+"\r\n\r\n", 0), "200 OK")
		Contains(t, exchange("X: "+strings.Repeat("x", 12<<10)+"\r\n\r\n", 0), "431 ")
		time.Sleep(time.Second) // net/http lingers after that
	})
}
