package resolver

import (
	"fmt"
	"log/slog"
	"net/netip"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/miekg/dns"

	"github.com/strongname/strongname/internal/sandbox"
	. "github.com/strongname/strongname/internal/testkit"
	"github.com/strongname/strongname/resolver/internal/upstream"
)

func (f *fixture) peer(addr netip.AddrPort) *upstream.Peer {
	return f.server.forwarder.routing.Load().peers[udpUpstream(addr)]
}

func logTo(log *Log) func(*settings) {
	return func(s *settings) { s.Logger = slog.New(slog.NewTextHandler(log, nil)) }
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
