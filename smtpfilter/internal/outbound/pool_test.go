package outbound

import (
	"bufio"
	"fmt"
	"net"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/strongname/strongname/internal/smtpclient"
	. "github.com/strongname/strongname/internal/testkit"
)

func TestIdleSessionsAreFewAndShortLived(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var pool sessionPool
		var open atomic.Int32
		leaveIdle := func(age time.Duration) {
			ours, theirs := net.Pipe()
			open.Add(1)
			go func() {
				fmt.Fprint(theirs, "220 Hello\r\n")
				for lines := bufio.NewScanner(theirs); lines.Scan() && lines.Text() != "QUIT"; {
					fmt.Fprint(theirs, "250 OK\r\n")
				}
				open.Add(-1)
			}()
			pool.release(&remoteSession{Client: Must(smtpclient.Open(t.Context(), ours, "relay.test", nil, false)), opened: time.Now().Add(-age)})
		}
		expectOpen := func(when string, want int32) {
			synctest.Wait()
			Equal(t, when, open.Load(), want)
		}
		leaveIdle(5 * time.Minute)
		expectOpen("an old one", 0)
		for range 128 + 1 {
			leaveIdle(5*time.Minute - time.Second)
		}
		time.Sleep(5*time.Second - time.Millisecond)
		expectOpen("of many", 128)
		time.Sleep(time.Millisecond)
		expectOpen("after a while", 0)
	})
}
