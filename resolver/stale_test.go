package resolver

import (
	"fmt"
	"testing"
	"time"

	"github.com/miekg/dns"

	. "github.com/strongname/strongname/internal/testkit"
	"github.com/strongname/strongname/resolver/internal/cache"
)

const (
	hasStaleAddress = "NOERROR; @ 30 A 127.0.0.1"
	newAddress      = "@ 100 A 127.0.0.2"
)

var failing = replyWith(dns.RcodeServerFailure)

func TestExpiredDataIsServedForADayWhileTheUpstreamsFail(t *testing.T) {
	upstream := newChanging(t, replyWith(dns.RcodeSuccess, address))
	f := newFixture(t, upstreams(upstream.addr))
	f.ask("a.test", dns.TypeA)
	upstream.set(failing)
	f.clock.Add(100)
	f.expect("a.test", dns.TypeA, hasStaleAddress, "{3 ")
	asked := upstream.queries.Load()
	Equal(t, "over TCP", summary(f.send("tcp", question("a.test", dns.TypeA))), hasStaleAddress)
	Equal(t, "queries while the stale copy lasts", upstream.queries.Load(), asked)

	_, err := f.server.forwarder.LookupIP(t.Context(), "a.test")
	ErrorContains(t, err, "SERVFAIL") // mail and policies are never routed by stale data

	f.clock.Add(maxStaleAge - 1)
	f.expect("a.test", dns.TypeA, hasStaleAddress)
	f.clock.Add(1)
	f.expect("a.test", dns.TypeA, "SERVFAIL")
}

func TestALateReplyReplacesTheStaleAnswerThatStoodInForIt(t *testing.T) {
	t.Parallel()
	upstream, gate := newChanging(t, replyWith(dns.RcodeNameError, "test. 100 SOA . . 1 1 1 1 100")), make(chan struct{})
	f := newFixture(t, upstreams(upstream.addr))
	f.ask("a.test", dns.TypeA)
	upstream.set(func(query *dns.Msg) *dns.Msg {
		<-gate
		return replyWith(dns.RcodeSuccess, newAddress)(query)
	})
	f.clock.Add(100)
	f.expect("a.test", dns.TypeA, "NXDOMAIN", "{19 ")
	close(gate)
	Eventually(t, "the fresh answer is served", func() bool { return f.ask("a.test", dns.TypeA).Rcode == dns.RcodeSuccess })
}

func TestWhatIsNeverServedStale(t *testing.T) {
	for name, c := range map[string]struct {
		edit  func(*settings)
		later func(*dns.Msg) *dns.Msg
	}{
		"anything, if it is turned off":   {func(s *settings) { s.NoStale = true }, nil},
		"an answer with AD":               {func(s *settings) { s.TrustAD = TrustLoopback }, nil},
		"what a TTL of 0 has since ended": {func(*settings) {}, replyWith(dns.RcodeSuccess, "@ 0 A 127.0.0.2")},
	} {
		t.Run(name, func(t *testing.T) {
			upstream := newChanging(t, validated)
			f := newFixture(t, upstreams(upstream.addr), c.edit)
			f.ask("a.test", dns.TypeA)
			f.clock.Add(100)
			if c.later != nil {
				upstream.set(c.later)
				f.ask("a.test", dns.TypeA)
			}
			upstream.set(failing)
			f.expect("a.test", dns.TypeA, "SERVFAIL")
		})
	}
}

func TestAStrongNameGetsStaleRecordsOnlyUnderAPolicyInForce(t *testing.T) {
	world := NewWorld(t)
	upstream := newChanging(t, world.Zone.Reply)
	f := newFixture(t, upstreams(upstream.addr))
	end := time.Unix(f.clock.Load()+310, 0).Format(time.RFC3339)
	strong := world.PublishRules("example.test", `"not_after": "`+end+`"`) + ".example.test"
	world.Host("www.example.test", "A 127.0.0.1")
	f.expect("www."+strong, dns.TypeA, "NOERROR; @ 300 A 127.0.0.1")
	upstream.set(failing)
	f.clock.Add(300)
	f.expect("www."+strong, dns.TypeA, "NOERROR; @ 10 A 127.0.0.1", "verified")

	// The strong answer itself has no stale life, so each use is a new check.
	k := Must(cache.NewKey("www."+strong, dns.TypeA, 0))
	Equal(t, "stale until", f.server.forwarder.cache.Get(k, f.server.forwarder.now()).StaleUntil, 0)
}

func TestANameInUseIsFetchedAgainBeforeItExpires(t *testing.T) {
	for _, network := range []string{"udp", "tcp"} {
		upstream := newChanging(t, replyWith(dns.RcodeSuccess, address))
		f := newFixture(t, upstreams(upstream.addr))
		ask := func() string { return summary(f.send(network, question("a.test", dns.TypeA))) }
		ask()
		upstream.set(replyWith(dns.RcodeSuccess, newAddress))
		f.clock.Add(89)
		Equal(t, "before the last tenth", ask(), "NOERROR; @ 11 A 127.0.0.1")
		f.clock.Add(1)
		Equal(t, "the query that starts it does not wait", ask(), "NOERROR; @ 10 A 127.0.0.1")
		Eventually(t, "the new answer is served", func() bool { return ask() == "NOERROR; "+newAddress })
	}
}

func TestAFailedPrefetchIsNotRepeatedAndLeavesTheAnswer(t *testing.T) {
	upstream := newChanging(t, replyWith(dns.RcodeSuccess, address))
	f := newFixture(t, upstreams(upstream.addr))
	f.ask("a.test", dns.TypeA)
	upstream.set(failing)
	f.clock.Add(95)
	for range 30 {
		f.expect("a.test", dns.TypeA, "NOERROR; @ 5 A 127.0.0.1")
	}
	Equal(t, "few queries", upstream.queries.Load() <= 2*triesPerUpstream, true)
}

func TestAStrongNameIsPrefetchedThroughItsChecks(t *testing.T) {
	f := newFixture(t)
	strong := "www." + f.PublishRules("example.test", "") + ".example.test"
	f.Host("www.example.test", "A 127.0.0.1")
	NoError(t, f.Zone.Add(strong+". A 127.0.0.66"))
	f.ask(strong, dns.TypeA)
	f.clock.Add(290)
	f.expect(strong, dns.TypeA, "NOERROR; @ 10 A 127.0.0.1")
	plain := Must(cache.NewKey("www.example.test", dns.TypeA, 0))
	Eventually(t, "the plain name is fresh", func() bool { return f.server.forwarder.cache.Get(plain, f.server.forwarder.now()+100) != nil })
	Lacks(t, fmt.Sprint(f.Questions()), "mm--")
}
