package resolver

import (
	"fmt"
	"log/slog"
	"net"
	"net/netip"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/strongname/strongname/internal/sandbox"
	. "github.com/strongname/strongname/internal/testkit"
)

func (f *fixture) peer(addr netip.AddrPort) *peer {
	return f.server.forwarder.routing.Load().peers[Upstream{addr: addr}]
}

// pretend sets what is known of a peer, which was last asked some time ago.
func (p *peer) pretend(c condition, rtt, ago time.Duration) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.strangers.condition, p.strangers.rtt, p.strangers.asked = c, rtt, time.Now().Add(-ago)
}

func logTo(log *Log) func(*settings) {
	return func(s *settings) { s.Logger = slog.New(slog.NewTextHandler(log, nil)) }
}

func TestADeadUpstreamCostsOneDelayAndNotOneForEachQuery(t *testing.T) {
	for name, fault := range map[string]func(*dns.Msg) *dns.Msg{"silence": silence, "SERVFAIL": replyWith(dns.RcodeServerFailure)} {
		t.Run(name, func(t *testing.T) {
			bad, good := newMock(t, fault), newMock(t, replyWith(dns.RcodeSuccess, address))
			f := newFixture(t, upstreams(bad.addr, good.addr))
			f.peer(bad.addr).pretend(healthy, time.Microsecond, -time.Hour)
			f.peer(good.addr).pretend(healthy, time.Second, -time.Hour)
			for i := range 30 {
				f.expect(fmt.Sprintf("h%d.test", i), dns.TypeA, hasAddress)
			}
			if got := bad.queries.Load(); got < 1 || got > 5 { // on a slow machine it is asked as a hedge too
				t.Errorf("the dead upstream was asked %d times", got)
			}
		})
	}
}

func TestTheFastestUpstreamIsAskedFirst(t *testing.T) {
	slow := newMock(t, func(query *dns.Msg) *dns.Msg {
		time.Sleep(300 * time.Millisecond)
		return replyWith(dns.RcodeSuccess, "@ 100 A 127.0.0.2")(query)
	})
	fast := newMock(t, replyWith(dns.RcodeSuccess, address))
	f := newFixture(t, upstreams(slow.addr, fast.addr))
	f.ask("first.test", dns.TypeA)
	Eventually(t, "both are measured", func() bool {
		return max(f.peer(slow.addr).rank(false), f.peer(fast.addr).rank(false)) < upstreamTimeout
	})
	for i := range 30 {
		f.ask(fmt.Sprintf("h%d.test", i), dns.TypeA)
	}
	if got := slow.queries.Load(); got > 5 {
		t.Errorf("the slow upstream was asked %d times", got)
	}
}

func TestAnUpstreamThatIsBackIsFoundByATrial(t *testing.T) {
	back, other := newMock(t, replyWith(dns.RcodeSuccess, address)), newMock(t, replyWith(dns.RcodeSuccess, address))
	f := newFixture(t, upstreams(back.addr, other.addr))
	f.peer(back.addr).pretend(silent, time.Microsecond, failingTrialEvery)
	f.expect("a.test", dns.TypeA, hasAddress)
	Eventually(t, "it is healthy", func() bool { return f.peer(back.addr).rank(false) < upstreamTimeout })
}

func TestASlowReplyStillWinsAfterTheHedge(t *testing.T) {
	dead := newMock(t, silence)
	var first atomic.Bool
	slow := newMock(t, func(query *dns.Msg) *dns.Msg {
		if first.Swap(true) {
			return nil
		}
		Eventually(t, "the hedge is sent", func() bool { return dead.queries.Load() > 0 })
		return replyWith(dns.RcodeSuccess, address)(query)
	})
	f := newFixture(t, upstreams(slow.addr, dead.addr))
	f.peer(slow.addr).pretend(healthy, time.Millisecond, 0)
	f.peer(dead.addr).pretend(healthy, time.Second, -time.Hour)
	f.expect("a.test", dns.TypeA, hasAddress)
}

func TestALostPacketIsSentAgain(t *testing.T) {
	var first atomic.Bool
	lossy := newMock(t, func(query *dns.Msg) *dns.Msg {
		if !first.Swap(true) {
			return nil
		}
		return replyWith(dns.RcodeSuccess, address)(query)
	})
	newFixture(t, upstreams(lossy.addr)).expect("a.test", dns.TypeA, hasAddress)
}

func TestASlowNameDoesNotCostAnUpstreamItsPlace(t *testing.T) {
	var p peer
	sent := time.Now()
	p.noteAnswer(false, sent, sent.Add(5*time.Millisecond))
	p.noteOverdue(false, sent)
	p.noteAnswer(false, sent, sent.Add(2*time.Second))
	Equal(t, "ahead of one at 10 ms", p.rank(false) < 10*time.Millisecond, true)
	for range 30 {
		p.noteAnswer(false, sent, sent.Add(200*time.Millisecond))
	}
	Equal(t, "behind one at 100 ms once it is always slow", p.rank(false) > 100*time.Millisecond, true)
}

func TestAnUpstreamThatIsDownIsLoggedOnce(t *testing.T) {
	udp, tcp, err := sandbox.ListenPair()
	NoError(t, err)
	closed := netip.MustParseAddrPort(tcp.Addr().String())
	var log Log
	f := newFixture(t, upstreams(closed), logTo(&log))
	_, _ = udp.Close(), tcp.Close()
	for i := range 3 {
		f.expect(fmt.Sprintf("h%d.test", i), dns.TypeA, "SERVFAIL", closed.String())
	}
	Equal(t, "warnings", strings.Count(log.String(), "does not answer"), 1)
}

func TestAListNeverMixesEncryptedAndPlainUpstreams(t *testing.T) {
	for _, plain := range []string{"192.0.2.1", "tcp://192.0.2.1"} {
		mixed := []Upstream{Must(ParseUpstream("https://dns.test/secret#192.0.2.2")), Must(ParseUpstream(plain))}
		for _, options := range []ForwarderOptions{{Upstreams: mixed}, {Routes: []Route{{"a.test", mixed}}}} {
			_, err := NewForwarder(options)
			ErrorContains(t, err, "clear text")
			Lacks(t, fmt.Sprint(err), "secret")
		}
	}
}

func TestQueriesThatShareAPortKeepTheirOwnIdsAndAnswers(t *testing.T) {
	const count = maxQueriesPerPort + 6
	upstream := Must(net.ListenUDP("udp4", net.UDPAddrFromAddrPort(anyLoopbackPort)))
	defer upstream.Close()
	forwarder := Must(NewForwarder(ForwarderOptions{Upstreams: []Upstream{Must(ParseUpstream(upstream.LocalAddr().String()))}}))
	b, results := newBatch(), make([]chan *answer, count)
	for i := range results {
		results[i] = make(chan *answer, 1)
		forwarder.fetch(Must(newKey(fmt.Sprintf("%d.test", i), dns.TypeTXT, 0)), &waiter{result: results[i]}, b)
	}
	b.release()

	ids, ports, lastID := map[uint16]bool{}, map[netip.AddrPort]bool{}, uint16(0)
	for range count {
		packet, query := make([]byte, 512), new(dns.Msg)
		size, from, err := upstream.ReadFromUDPAddrPort(packet)
		NoError(t, err)
		NoError(t, query.Unpack(packet[:size]))
		ids[query.Id], ports[from] = true, true
		forged := replyWith(dns.RcodeSuccess, "@ 60 TXT forged")(query)
		forged.Id, lastID = lastID, query.Id
		bareError := &dns.Msg{MsgHdr: dns.MsgHdr{Id: query.Id, Response: true, Rcode: dns.RcodeRefused}}
		for _, reply := range []*dns.Msg{forged, bareError, replyWith(dns.RcodeSuccess, "@ 60 TXT @")(query)} {
			if reply != forged || forged.Id != query.Id {
				Must(upstream.WriteToUDPAddrPort(Must(reply.Pack()), from))
			}
		}
		var i int
		Must(fmt.Sscanf(query.Question[0].Name, "%d.", &i))
		if results[i] != nil { // else it was sent again, on a slow machine
			a := <-results[i]
			Equal(t, "answer", summary(Must(a.unpack(a.made))), fmt.Sprintf(`NOERROR; @ 60 TXT "%d.test."`, i))
			results[i] = nil
		}
	}
	Equal(t, "ports", len(ports), 2)
	Equal(t, "ids vary", len(ids) >= maxQueriesPerPort, true)
}

func TestALoopIsFoundAtStartOrLaterAndForgivenWhenItEnds(t *testing.T) {
	t.Parallel()
	for _, when := range []string{"at start", "later"} {
		t.Run(when, func(t *testing.T) {
			t.Parallel()
			var loopsTo atomic.Pointer[string]
			relay := Must(sandbox.ServeDNS(func(query *dns.Msg) *dns.Msg {
				if us := loopsTo.Load(); us != nil {
					reply, _ := dns.Exchange(query, *us)
					return reply
				}
				return replyWith(dns.RcodeSuccess, address)(query)
			}))
			defer relay.Close()
			var log Log
			f := newFixture(t, logTo(&log))
			if when == "at start" {
				loopsTo.Store(&f.addr)
				NoError(t, f.reconfigure(upstreams(relay.Addr)))
			} else {
				NoError(t, f.reconfigure(upstreams(relay.Addr)))
				f.expect("before.test", dns.TypeA, hasAddress)
				loopsTo.Store(&f.addr)
				f.clock.Add(probeInterval)
				f.expect("during.test", dns.TypeA, "SERVFAIL")
			}
			Eventually(t, "it is logged", func() bool { return strings.Contains(log.String(), "forwards back") })
			f.expect("a.test", dns.TypeA, "SERVFAIL", "forwards back to this resolver")

			loopsTo.Store(nil)
			Eventually(t, "it is used again", func() bool {
				f.clock.Add(probeInterval)
				return f.ask("a.test", dns.TypeA).Rcode == dns.RcodeSuccess
			})
		})
	}
}
