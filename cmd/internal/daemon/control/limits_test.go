package control

import (
	"fmt"
	"io"
	"net"
	"testing"
	"testing/synctest"
	"time"

	. "github.com/strongname/strongname/internal/testkit"
)

func TestALongOrSlowRequestFlushesNothing(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		send := func(request string) string {
			ours, theirs := net.Pipe()
			go answer(ours, Handlers{Flush: func(string) (int, error) { return 7, nil }})
			go fmt.Fprint(theirs, request)
			return string(Must(io.ReadAll(theirs)))
		}
		Contains(t, send(fmt.Sprintf("%4096s", "{}")), `"flushed":7`)
		Contains(t, send(fmt.Sprintf("%4097s", "{}")), `"flushed":0`)
		Takes(t, 10*time.Second, func() { Lacks(t, send("{"), `"flushed":7`) })
	})
}

func TestALongOrSlowReplyIsNone(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		receive := func(reply string) error {
			ours, theirs := net.Pipe()
			defer ours.Close()
			go io.Copy(io.Discard, theirs) //nolint:errcheck // it ends at Close
			go fmt.Fprint(theirs, reply)
			_, err := ask(ours, request{Reach: true})
			return err
		}
		NoError(t, receive(fmt.Sprintf("%4096s", "{}")))
		ErrorContains(t, receive(fmt.Sprintf("%4097s", "{}")), "did not reply")
		Takes(t, 10*time.Second, func() { ErrorContains(t, receive("{"), "did not reply") })
	})
}
