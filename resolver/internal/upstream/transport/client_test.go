package transport

import (
	"context"
	"errors"
	"net"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/miekg/dns"

	. "github.com/strongname/strongname/internal/testkit"
)

func TestQueriesShareOneConnection(t *testing.T) {
	forEach(t, allSchemes, func(t *testing.T, s scheme) {
		srv := startServer(t, s, echo)
		c := newClient(t, srv.endpoint())
		askAtOnce(t, c, 1000) // more than HTTP/2 and QUIC servers take at a time
		for range 5 {
			NoError(t, ask(t.Context(), c, "next.test."))
		}
		Equal(t, "connections", srv.opened.Load(), 1)
		Equal(t, "queries", srv.queries.Load(), 1005)
	})
}

func TestSlowQueryDoesNotHoldUpThoseBehindIt(t *testing.T) {
	forEach(t, allSchemes, func(t *testing.T, s scheme) {
		release := make(chan struct{})
		srv := startServer(t, s, func(c call) *dns.Msg {
			if c.Question[0].Name == "slow.test." {
				<-release
			}
			return echo(c)
		})
		c := newClient(t, srv.endpoint())
		slow := make(chan error)
		go func() { slow <- ask(t.Context(), c, "slow.test.") }()
		Eventually(t, "the slow query arrives", func() bool { return srv.queries.Load() == 1 })
		NoError(t, ask(t.Context(), c, "quick.test."))
		close(release)
		NoError(t, <-slow)
		Equal(t, "connections", srv.opened.Load(), 1)
	})
}

func TestReplyToAnotherQuestionIsRefused(t *testing.T) {
	edits := map[string]func(*dns.Msg){
		"name.":     func(m *dns.Msg) { m.Question[0].Name = "nane." },
		"type.":     func(m *dns.Msg) { m.Question[0].Qtype++ },
		"class.":    func(m *dns.Msg) { m.Question[0].Qclass++ },
		"none.":     func(m *dns.Msg) { m.Question = nil },
		"nxdomain.": func(m *dns.Msg) { m.Question, m.Rcode = nil, dns.RcodeNameError },
		"two.":      func(m *dns.Msg) { m.Question = append(m.Question, m.Question[0]) },
		"query.":    func(m *dns.Msg) { m.Response = false },
		"opcode.":   func(m *dns.Msg) { m.Opcode = dns.OpcodeNotify },
	}
	forEach(t, allSchemes, func(t *testing.T, s scheme) {
		c := newClient(t, startServer(t, s, func(c call) *dns.Msg {
			reply := echo(c)
			switch name := c.Question[0].Name; name {
			case "case.":
				reply.Question[0].Name = "CaSe."
			case "refused.":
				reply.Question, reply.Rcode = nil, dns.RcodeRefused
			case "cut.":
				reply.Truncated = true
			default:
				edits[name](reply)
			}
			return reply
		}).endpoint())
		for name := range edits {
			Equal(t, name, ask(t.Context(), c, name), errOtherQuestion)
		}
		Equal(t, "truncated", ask(t.Context(), c, "cut."), errTruncated)
		NoError(t, ask(t.Context(), c, "case."))
		NoError(t, ask(t.Context(), c, "refused."))
	})
}

func TestLostConnectionIsRedialledAndTheQuerySentAgain(t *testing.T) {
	forEach(t, allSchemes, func(t *testing.T, s scheme) {
		srv := startServer(t, s, func(c call) *dns.Msg {
			if c.connection == 1 && c.Question[0].Name != "first.test." {
				c.hangUp()
				return nil
			}
			return echo(c)
		})
		c := newClient(t, srv.endpoint())
		NoError(t, ask(t.Context(), c, "first.test."))
		askAtOnce(t, c, 20)
		Equal(t, "connections", srv.opened.Load(), 2)
	})
}

func TestConnectionThatTheServerClosedWhileIdleIsReplaced(t *testing.T) {
	forEach(t, allSchemes, func(t *testing.T, s scheme) {
		calls := make(chan call, 2)
		srv := startServer(t, s, func(c call) *dns.Msg {
			calls <- c
			return echo(c)
		})
		c := newClient(t, srv.endpoint())
		NoError(t, ask(t.Context(), c, "first.test."))
		(<-calls).hangUp()
		Eventually(t, "the client lets go of it", func() bool { return c.sessionCount() == 0 })
		NoError(t, ask(t.Context(), c, "second.test."))
	})
}

func (c *Client) sessionCount() int {
	c.mu.Lock()
	defer c.mu.Unlock()
	return len(c.sessions)
}

func TestServerThatHangsUpOnAFreshConnectionIsNotAskedAgain(t *testing.T) {
	forEach(t, allSchemes, func(t *testing.T, s scheme) {
		srv := startServer(t, s, func(c call) *dns.Msg {
			c.hangUp()
			return nil
		})
		err := ask(t.Context(), newClient(t, srv.endpoint()), "a.test.")
		ErrorContains(t, err, "connection")
		Lacks(t, err.Error(), "127.0.0.1")
		Equal(t, "connections", srv.opened.Load(), 1)
	})
}

func TestIdleConnectionIsClosed(t *testing.T) {
	Equal(t, "the default", defaultTiming.idle, time.Minute)
	forEach(t, allSchemes, func(t *testing.T, s scheme) {
		srv := startServer(t, s, func(c call) *dns.Msg {
			time.Sleep(60 * time.Millisecond) // waiting is not idleness
			return echo(c)
		})
		c := newClient(t, srv.endpoint())
		c.timing.idle = 20 * time.Millisecond
		for round := range int32(2) {
			NoError(t, ask(t.Context(), c, "a.test."))
			Eventually(t, "it is closed", func() bool { return srv.closed.Load() == round+1 })
		}
		Equal(t, "queries", srv.queries.Load(), 2)
	})
}

func TestCloseEndsWaitingQueriesAndConnections(t *testing.T) {
	forEach(t, allSchemes, func(t *testing.T, s scheme) {
		srv := startServer(t, s, func(call) *dns.Msg { return nil })
		c := newClient(t, srv.endpoint())
		waiting := make(chan error)
		go func() { waiting <- ask(t.Context(), c, "a.test.") }()
		Eventually(t, "the query arrives", func() bool { return srv.queries.Load() == 1 })
		NoError(t, c.Close())
		Equal(t, "the waiting query", <-waiting, net.ErrClosed)
		Equal(t, "a later query", ask(t.Context(), c, "a.test."), net.ErrClosed)
		Eventually(t, "the server sees the end", func() bool { return srv.closed.Load() == 1 })
	})
}

func TestCancelledQueryLeavesTheConnectionToOthers(t *testing.T) {
	forEach(t, allSchemes, func(t *testing.T, s scheme) {
		ctx, cancel := context.WithCancel(t.Context())
		late := make(chan struct{})
		srv := startServer(t, s, func(c call) *dns.Msg {
			if c.Question[0].Name == "abandoned.test." {
				cancel()
				<-late
			}
			return echo(c)
		})
		c := newClient(t, srv.endpoint())
		Equal(t, "error", ask(ctx, c, "abandoned.test."), context.Canceled)
		close(late)
		askAtOnce(t, c, 10)
		Equal(t, "connections", srv.opened.Load(), 1)
	})
}

func TestWaitingQueriesAreLimited(t *testing.T) {
	srv := startServer(t, schemeTCP, func(call) *dns.Msg { return nil })
	c := newClient(t, srv.endpoint())
	ctx, cancel := context.WithCancel(t.Context())
	var group sync.WaitGroup
	for range maxInFlight {
		group.Go(func() { _ = ask(ctx, c, "a.test.") })
	}
	Eventually(t, "all wait", func() bool { return srv.queries.Load() == maxInFlight })
	Equal(t, "one more", ask(ctx, c, "a.test."), errBusy)
	cancel()
	group.Wait()
	Equal(t, "slots in use", len(c.slots), 0)
}

func TestEncryptedQueriesArePaddedToOneSize(t *testing.T) {
	forEach(t, allSchemes, func(t *testing.T, s scheme) {
		var size, id atomic.Int32
		c := newClient(t, startServer(t, s, func(c call) *dns.Msg {
			size.Store(int32(c.size))
			id.Store(int32(c.Id))
			return echo(c)
		}).endpoint())
		for _, name := range []string{"a.", strings.Repeat("a", 63) + ".test."} {
			NoError(t, ask(t.Context(), c, name))
			want := paddingBlock
			if s == schemeTCP {
				want = len(queryFor(name))
			}
			Equal(t, "size", int(size.Load()), want)
		}
		if s == schemeHTTPS || s == schemeQUIC {
			Equal(t, "id", id.Load(), 0)
		}
	})
}

func TestLargestReplyArrivesWhole(t *testing.T) {
	forEach(t, allSchemes, func(t *testing.T, s scheme) {
		c := newClient(t, startServer(t, s, func(c call) *dns.Msg {
			reply := echo(c).SetEdns0(1232, false)
			reply.IsEdns0().Option = []dns.EDNS0{&dns.EDNS0_PADDING{Padding: make([]byte, dns.MaxMsgSize-reply.Len()-optionHeaderSize)}}
			return reply
		}).endpoint())
		for range 40 { // past the connection's window
			Equal(t, "size", len(Must(c.Exchange(t.Context(), queryFor("a.test.")))), dns.MaxMsgSize)
		}
	})
}

func TestClosedPortFailsWithoutWaiting(t *testing.T) {
	forEach(t, allSchemes, func(t *testing.T, s scheme) {
		err := ask(t.Context(), newClient(t, string(s)+"://"+closedPort(s)), "a.test.")
		ErrorContains(t, err, "refused")
		Equal(t, "timed out", errors.Is(err, context.DeadlineExceeded), false)
	})
}

func closedPort(s scheme) string {
	if s == schemeQUIC {
		socket := Must(net.ListenPacket("udp", "127.0.0.1:0"))
		defer socket.Close()
		return socket.LocalAddr().String()
	}
	listener := Must(net.Listen("tcp", "127.0.0.1:0"))
	defer listener.Close()
	return listener.Addr().String()
}
