package transport

import (
	"context"
	"errors"
	"io"
	"net"
	"testing"

	. "github.com/strongname/strongname/internal/testkit"
	"github.com/strongname/strongname/resolver/internal/dnswire"
)

func pipedConn(t *testing.T) (c *streamConn, server net.Conn) {
	near, far := net.Pipe()
	socket := &meteredConn{Conn: near}
	c = newStreamConn(socket, socket)
	t.Cleanup(c.close)
	return c, far
}

func TestAbandonedIDsAreNotReusedAndDoNotPileUpForever(t *testing.T) {
	c, _ := pipedConn(t)
	abandoned, _ := c.expect(make(chan []byte, 1))
	for range 1 << 17 {
		id, _ := c.expect(make(chan []byte, 1))
		if c.release(id); id == abandoned {
			t.Fatal("the id was given out again")
		}
	}
	for range maxUnanswered - 1 {
		c.expect(make(chan []byte, 1))
	}
	_, err := c.exchange(t.Context(), Must(newRequest(queryFor("a.test."), false)))
	Equal[error](t, "error", err, lostError{errTooManyUnanswered})
}

func TestRepliesAreReadByteByByteAndStrayOnesAreSkipped(t *testing.T) {
	c, server := pipedConn(t)
	go func() {
		query := Must(dnswire.ReadFrame(server, nil))
		stray := append([]byte{^query[0]}, queryFor("stray.test.")[1:]...)
		for _, octet := range append(framed(stray), framed(query)...) {
			_, _ = server.Write([]byte{octet})
		}
		_ = server.Close()
	}()
	r := Must(newRequest(queryFor("a.test."), false))
	Equal(t, "reply", string(Must(c.exchange(t.Context(), r))[2:]), string(r.wire[2:]))
}

func TestRuntEndsTheConnection(t *testing.T) {
	c, server := pipedConn(t)
	go func() {
		_, _ = server.Write(framed([]byte{1}))
		_, _ = io.Copy(io.Discard, server)
	}()
	_, err := c.exchange(t.Context(), Must(newRequest(queryFor("a.test."), false)))
	ErrorContains(t, err, "something other than DNS")
}

func TestServerThatDoesNotReadHoldsOnlyAShortQueue(t *testing.T) {
	c, _ := pipedConn(t)
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	for range 2 * maxUnanswered {
		if _, err := c.exchange(ctx, Must(newRequest(queryFor("a.test."), false))); !errors.Is(err, context.Canceled) {
			t.Fatal(err)
		}
	}
	Equal(t, "within one write and one queue", len(c.waiting) <= 2*writeQueue+1, true)
}
