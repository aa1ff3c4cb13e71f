package resolver

import (
	"fmt"
	"maps"
	"testing"

	"github.com/miekg/dns"

	. "github.com/strongname/strongname/internal/testkit"
	"github.com/strongname/strongname/resolver/internal/cache"
)

func nonZero(counts map[string]uint64) string {
	maps.DeleteFunc(counts, func(_ string, count uint64) bool { return count == 0 })
	return fmt.Sprint(counts)
}

func TestEachQueryIsCountedOnceBeforeItsReplyArrives(t *testing.T) {
	f := newFixture(t)
	f.Host("www.example.test", "A 127.0.0.1")
	for _, network := range []string{"udp", "tcp"} {
		for range 3 {
			f.send(network, question("www.example.test", dns.TypeA))
		}
		f.send(network, question(network+".test.mm--typo", dns.TypeA))
		f.send(network, question("example.test", dns.TypeAXFR))
		future := question("example.test", dns.TypeA)
		future.IsEdns0().SetVersion(1)
		f.send(network, future)
	}
	check := func() {
		t.Helper()
		stats := f.server.Stats()
		Equal(t, "queries", fmt.Sprint(stats.UDPQueries, stats.TCPQueries), "6 6")
		Equal(t, "hits and misses", fmt.Sprint(stats.CacheHits, stats.CacheMisses), "5 3")
		Equal(t, "responses", nonZero(stats.Responses), "map[BADVERS:2 NOERROR:6 NXDOMAIN:2 REFUSED:2]")
	}
	check()
	NoError(t, f.server.Shutdown(t.Context()))
	check()
	Equal(t, "accounts left open", len(f.server.counters.open), 0)
}

func TestUpstreamsAreCountedByOutcomeAndStaleAnswersToo(t *testing.T) {
	good := newMock(t, replyWith(dns.RcodeSuccess, "@ 60 A 192.0.2.1"))
	refusing := newMock(t, replyWith(dns.RcodeRefused))
	f := newFixture(t, upstreams(good.addr), func(s *settings) {
		s.Routes = []Route{{"refused.test", []Upstream{udpUpstream(refusing.addr)}}, {"dead.test", []Upstream{Must(ParseUpstream("tcp://127.0.0.1:1"))}}}
	})
	for _, owner := range []string{"a.test", "a.test", "b.test", "refused.test", "dead.test"} {
		f.ask(owner, dns.TypeA)
	}
	stats, seen := f.settings.Forwarder.Stats(), map[string]string{}
	for _, u := range stats.Upstreams {
		seen[u.Upstream.Label()] = fmt.Sprint(u.Answered > 1, u.Refused > 0, u.Failed > 0, u.Down)
		Equal(t, "time waited", u.Waited > 0, u.Answered > 0)
	}
	Equal(t, "good", seen[good.addr.String()], "true false false false")
	Equal(t, "refusing", seen[refusing.addr.String()], "false true false false")
	Equal(t, "dead", seen["tcp://127.0.0.1:1"], "false false true true")
	Equal(t, "entries", stats.CacheEntries, 2)
	Equal(t, "bytes", stats.CacheBytes > 2*entryOverhead && stats.CacheBytes < 4*entryOverhead, true)

	k := Must(cache.NewKey("dead.test", dns.TypeA, 0))
	old := Must(cache.NewAnswer(k, replyWith(dns.RcodeSuccess, "@ 60 A 192.0.2.1")(question("dead.test", dns.TypeA)), nil, f.server.forwarder.now(), cache.MaxTTL))
	old.AllowStale()
	f.server.forwarder.cache.Put(k, old)
	f.clock.Add(100)
	f.ask("dead.test", dns.TypeA)
	f.ask("dead.test", dns.TypeA)
	Equal(t, "stale, first late and then from the cache", f.server.Stats().Stale, 2)
}
