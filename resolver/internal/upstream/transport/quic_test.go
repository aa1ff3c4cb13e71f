package transport

import (
	"testing"

	"github.com/miekg/dns"

	. "github.com/strongname/strongname/internal/testkit"
)

func TestQUICReplyWithAnIDEndsTheConnection(t *testing.T) {
	srv := startServer(t, schemeQUIC, func(c call) *dns.Msg {
		reply := echo(c)
		reply.Id = 1
		return reply
	})
	ErrorContains(t, ask(t.Context(), newClient(t, srv.endpoint()), "a.test."), "id is not 0")
	Eventually(t, "the server sees the end", func() bool { return srv.closed.Load() == 1 })
}

func TestQUICServerForAnotherProtocolIsRefused(t *testing.T) {
	srv := startServer(t, schemeQUIC, echo, func(s *server) { s.tls.NextProtos = []string{"h3"} })
	ErrorContains(t, ask(t.Context(), newClient(t, srv.endpoint()), "a.test."), "application protocol")
}
