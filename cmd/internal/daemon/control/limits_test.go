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
			go answer(ours, func(string) (int, error) { return 7, nil })
			go fmt.Fprint(theirs, request)
			return string(Must(io.ReadAll(theirs)))
		}
		Contains(t, send(fmt.Sprintf("%4096s", "{}")), `"flushed":7`)
		Contains(t, send(fmt.Sprintf("%4097s", "{}")), `"flushed":0`)
		Takes(t, 10*time.Second, func() { Lacks(t, send("{"), `"flushed":7`) })
	})
}
