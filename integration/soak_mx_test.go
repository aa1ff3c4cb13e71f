//go:build peers && linux

package integration

import (
	"io"
	"sync/atomic"
	"testing"
	"time"

	"github.com/emersion/go-smtp"

	"github.com/strongname/strongname/internal/sandbox"
	. "github.com/strongname/strongname/internal/testkit"
)

// A soakMX is a mail host that can be slowed, and that keeps its key and its mail over restarts.
type soakMX struct {
	identity *sandbox.Identity
	servers  []*sandbox.MX
	slow     atomic.Bool
}

func startSoakMX(t testing.TB, w World) *soakMX {
	mx := &soakMX{identity: Must(sandbox.NewIdentity("mx.right.test", nil))}
	w.Host("mx.right.test", "5 A 127.0.1.1")
	mx.start()
	t.Cleanup(mx.stop)
	return mx
}

func (mx *soakMX) start() {
	mx.servers = append(mx.servers, Must(sandbox.StartMX("127.0.1.1:25", sandbox.Presenting(mx.identity.TLS()), func(s *smtp.Server) {
		prompt := s.Backend
		s.Backend = smtp.BackendFunc(func(conn *smtp.Conn) (smtp.Session, error) {
			session, err := prompt.NewSession(conn)
			return slowSession{session, mx}, err
		})
	})))
}

func (mx *soakMX) stop() { mx.servers[len(mx.servers)-1].Close() }

func (mx *soakMX) messages() (all []sandbox.Message) {
	for _, life := range mx.servers {
		all = append(all, life.Messages()...)
	}
	return all
}

// A slowSession holds deliveries open on both sides of the moment at which the
// host has the message: a crash before it could lose one, and after it repeat one.
type slowSession struct {
	smtp.Session
	mx *soakMX
}

func (s slowSession) Rcpt(to string, options *smtp.RcptOptions) error {
	s.pauseIfSlow(300 * time.Millisecond)
	return s.Session.Rcpt(to, options)
}

func (s slowSession) Data(r io.Reader) error {
	defer s.pauseIfSlow(time.Second)
	return s.Session.Data(r)
}

func (s slowSession) pauseIfSlow(delay time.Duration) {
	if s.mx.slow.Load() {
		time.Sleep(delay)
	}
}
