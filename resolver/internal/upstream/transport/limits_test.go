package transport

import (
	"context"
	"crypto/tls"
	"errors"
	"net"
	"sync/atomic"
	"testing"
	"time"

	"github.com/miekg/dns"

	. "github.com/strongname/strongname/internal/testkit"
)

func TestAQueryThatEndsEveryConnectionIsSentOnlySoOften(t *testing.T) {
	var client atomic.Pointer[Client]
	var sends atomic.Int32
	srv := startServer(t, schemeTCP, func(c call) *dns.Msg {
		if c.Question[0].Name != "fatal.test." || sends.Add(1) > 20 {
			return echo(c)
		}
		// Only the loss of a connection that others have used is worth another try.
		Equal(t, "another query", ask(t.Context(), client.Load(), "other.test."), nil)
		c.hangUp()
		return nil
	})
	client.Store(newClient(t, srv.endpoint()))
	ErrorContains(t, ask(t.Context(), client.Load(), "fatal.test."), "connection")
	Equal(t, "sends", sends.Load(), 10)
}

func TestAHandshakeThatNeverEndsIsGivenUp(t *testing.T) {
	srv := startServer(t, schemeTLS, echo, func(s *server) {
		s.tls.GetConfigForClient = func(*tls.ClientHelloInfo) (*tls.Config, error) {
			<-t.Context().Done()
			return nil, net.ErrClosed
		}
	})
	c := newClient(t, srv.endpoint())
	c.timing.dial, c.timing.exchange = 20*time.Millisecond, time.Hour
	Equal(t, "timed out", errors.Is(ask(t.Context(), c, "a.test."), context.DeadlineExceeded), true)
}
