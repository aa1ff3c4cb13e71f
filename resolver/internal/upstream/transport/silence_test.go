package transport

import (
	"context"
	"net"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/miekg/dns"

	. "github.com/strongname/strongname/internal/testkit"
)

// A relay stands for a NAT that can forget its flows without a word.
type relay struct {
	addr string
	// Flows count from 1, and those up to cut carry nothing.
	flows, cut atomic.Int32
}

func startRelay(t *testing.T, to *server) *relay {
	r := new(relay)
	if to.scheme == schemeQUIC {
		socket := Must(net.ListenPacket("udp", "127.0.0.1:0"))
		t.Cleanup(func() { _ = socket.Close() })
		r.addr = socket.LocalAddr().String()
		go r.relayPackets(t.Context(), socket, to.addr)
		return r
	}
	listener := Must(net.Listen("tcp", "127.0.0.1:0"))
	t.Cleanup(func() { _ = listener.Close() })
	r.addr = listener.Addr().String()
	go func() {
		for near, err := listener.Accept(); err == nil; near, err = listener.Accept() {
			if far, err := net.Dial("tcp", to.addr); err == nil {
				flow := r.flows.Add(1)
				go r.pump(t.Context(), flow, near, far.Write)
				go r.pump(t.Context(), flow, far, near.Write)
			}
		}
	}()
	return r
}

func (r *relay) pump(ctx context.Context, flow int32, from net.Conn, write func([]byte) (int, error)) {
	context.AfterFunc(ctx, func() { _ = from.Close() })
	buffer := make([]byte, 2048)
	for size, err := from.Read(buffer); err == nil; size, err = from.Read(buffer) {
		if flow > r.cut.Load() {
			_, _ = write(buffer[:size])
		}
	}
}

func (r *relay) relayPackets(ctx context.Context, socket net.PacketConn, to string) {
	fars, flows, buffer := map[string]net.Conn{}, map[string]int32{}, make([]byte, 2048)
	for {
		size, from, err := socket.ReadFrom(buffer)
		if err != nil {
			return
		}
		source := from.String()
		if fars[source] == nil {
			fars[source], flows[source] = Must(net.Dial("udp", to)), r.flows.Add(1)
			go r.pump(ctx, flows[source], fars[source], func(packet []byte) (int, error) { return socket.WriteTo(packet, from) })
		}
		if flows[source] > r.cut.Load() {
			_, _ = fars[source].Write(buffer[:size])
		}
	}
}

func clientOfADeadConnection(t *testing.T, s scheme) *Client {
	srv := startServer(t, s, echo)
	nat := startRelay(t, srv)
	c := newClient(t, strings.Replace(srv.endpoint(), srv.addr, nat.addr, 1))
	c.timing.silence = 100 * time.Millisecond
	NoError(t, ask(t.Context(), c, "before.test."))
	nat.cut.Store(nat.flows.Load())
	return c
}

func TestQueryOnADeadConnectionIsAnsweredOnANewOne(t *testing.T) {
	forEach(t, allSchemes, func(t *testing.T, s scheme) {
		c := clientOfADeadConnection(t, s)
		askAtOnce(t, c, 5)
		Eventually(t, "the dead one is closed", func() bool { return c.sessionCount() <= 1 })
	})
}

func TestCallersThatGiveUpEarlyDoNotHideADeadConnection(t *testing.T) {
	forEach(t, allSchemes, func(t *testing.T, s scheme) {
		c := clientOfADeadConnection(t, s)
		Eventually(t, "an impatient query is answered", func() bool {
			ctx, cancel := context.WithTimeout(t.Context(), 50*time.Millisecond)
			defer cancel()
			return ask(ctx, c, "after.test.") == nil
		})
	})
}

func TestSlowReplyIsStillTakenFromAConnectionThatSeemedDead(t *testing.T) {
	askedAgain := make(chan struct{})
	srv := startServer(t, schemeTCP, func(c call) *dns.Msg {
		if c.connection > 1 {
			close(askedAgain)
			return nil
		}
		<-askedAgain
		return echo(c)
	})
	c := newClient(t, srv.endpoint())
	c.timing.silence = time.Millisecond
	NoError(t, ask(t.Context(), c, "slow.test."))
}

func TestServerThatNeverAnswersIsAskedOnlyTwice(t *testing.T) {
	srv := startServer(t, schemeTCP, func(call) *dns.Msg { return nil })
	c := newClient(t, srv.endpoint())
	c.timing.silence, c.timing.exchange = time.Millisecond, 200*time.Millisecond
	Equal(t, "error", ask(t.Context(), c, "a.test."), context.DeadlineExceeded)
	Eventually(t, "nothing is left open", func() bool { return c.sessionCount() == 0 })
	Equal(t, "at most two connections", srv.opened.Load() <= 2, true)
}
