package resolver

import (
	"context"
	"errors"
	"fmt"
	"testing"
	"testing/synctest"
	"time"

	"github.com/miekg/dns"

	. "github.com/strongname/strongname/internal/testkit"
	"github.com/strongname/strongname/policy"
	"github.com/strongname/strongname/resolver/dnssec"
	"github.com/strongname/strongname/resolver/internal/cache"
	"github.com/strongname/strongname/udf/locator"
)

func TestASilentUpstreamIsAskedOnlyTwice(t *testing.T) {
	t.Parallel()
	silent := newMock(t, silence)
	newFixture(t, upstreams(silent.addr)).expect("a.test", dns.TypeA, "SERVFAIL", "no reply in time")
	Equal(t, "at most two queries", silent.queries.Load() <= 2, true)
}

func TestAUDPReplyThatFillsTheBufferIsFetchedOverTCP(t *testing.T) {
	f := newFixture(t, upstreams(newMock(t, func(query *dns.Msg) *dns.Msg {
		query.IsEdns0().SetUDPSize(dns.MaxMsgSize) // so the mock overshoots what we offer
		return replyWith(dns.RcodeSuccess, numbered(250, "@ 60 A 127.0.0.%d")...)(query)
	}).addr))
	Equal(t, "records", len(f.send("tcp", question("a.test", dns.TypeA)).Answer), 250)
}

func TestATTLOfAWeekIsCutToADay(t *testing.T) {
	// The second is not copied, but unpacked.
	for _, owner := range []string{"a.test", "mm--site.test"} {
		answering(t, "@ 604800 A 127.0.0.1").expect(owner, dns.TypeA, "NOERROR; @ 86400 A 127.0.0.1")
	}
}

func TestPrefetchingStopsWhileManyQuestionsAreOpen(t *testing.T) {
	open := flights{byKey: map[flightKey]*flight{}}
	for i := range 2048 + 1 {
		k := Must(cache.NewKey(fmt.Sprint(i, ".test"), dns.TypeA, 0))
		Equal(t, fmt.Sprint("prefetch ", i, " begins"), open.join(k, 0, nil) != nil, i < 2048)
	}
	Equal(t, "one of our own begins", open.join(Must(cache.NewKey("a.test", dns.TypeA, cache.Own)), 0, nil) != nil, true)
}

func TestOnlySoManyAliasesOfStrongNamesAreFollowed(t *testing.T) {
	f := newFixture(t)
	label := f.PublishRules("example.test", "")
	f.Host("h0.example.test", "A 127.0.0.1")
	for i := range 5 {
		f.Host(fmt.Sprintf("h%d.example.test", i+1), fmt.Sprintf("CNAME h%d.example.test.%s.", i, label))
	}
	Contains(t, summary(f.ask("h4.example.test", dns.TypeA)), "A 127.0.0.1")
	f.expect("h5.example.test", dns.TypeA, "SERVFAIL", "too many")
}

func TestALongChainOfAliasesFailsOurOwnLookups(t *testing.T) {
	for aliases, want := range map[int]int{15: 1, 16: 0} {
		lines := []string{"h0.test. 60 A 127.0.0.1"}
		for i := range aliases {
			lines = append(lines, fmt.Sprintf("h%d.test. 60 CNAME h%d.test.", i+1, i))
		}
		addrs, err := answering(t, lines...).server.forwarder.LookupIP(t.Context(), fmt.Sprintf("h%d.test", aliases))
		Equal(t, fmt.Sprint("an error behind ", aliases), errors.Is(err, locator.ErrNoResolver), want == 0)
		Equal(t, fmt.Sprint("addresses behind ", aliases), len(addrs), want)
	}
}

func TestALoopCheckTriesOnlySomeOfAnUpstreamsDomains(t *testing.T) {
	vpn := newMock(t, silence)
	f := newFixture(t, func(s *settings) {
		for _, domain := range numbered(9, "corp%d.test") {
			route(domain, vpn.addr)(s)
		}
	})
	Equal(t, "domains", len(f.server.forwarder.routing.Load().domainsOf(f.peer(vpn.addr))), 8)
}

func TestASlowValidationIsGivenUp(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f := Must(NewForwarder(ForwarderOptions{DNSSEC: DNSSEC{Validate: true}}))
		f.validationFor(t.Context()).Validator = dnssec.New(dnssec.Options{Query: func(ctx context.Context, _ string, _ uint16) (*dns.Msg, error) {
			<-ctx.Done()
			return nil, ctx.Err()
		}})
		Takes(t, 4500*time.Millisecond, func() {
			_, err := f.LookupMX(t.Context(), "a.test")
			ErrorContains(t, err, "deadline exceeded")
		})
		anchors := Must(toRecords(Must(parseAnchors([]string{"a.test" + rootAnchors[0]})), func(dns.RR) bool { return true }))
		Takes(t, 4500*time.Millisecond, func() {
			_, err := f.LookupSecure(t.Context(), "a.test", dns.TypeA, [][]policy.Record{anchors})
			ErrorContains(t, err, "deadline exceeded")
		})
	})
}

func TestValidatedAnswersForMailAreKeptWithinBounds(t *testing.T) {
	c := newSecureCache()
	id := func(i int) secureID { return newSecureID(fmt.Sprint(i), dns.TypeTXT, nil) }
	put := func(i, size int) {
		c.put(id(i), secureAnswer{Records: []policy.Record{{Type: dns.TypeTXT, TTL: 60, Data: make([]byte, size)}}}, 0)
	}
	for i := range 1024 + 1 {
		put(i, 4000)
	}
	put(-1, 4097)
	for i, want := range map[int]bool{-1: false, 0: false, 1: true} {
		_, kept := c.get(id(i), 0)
		Equal(t, fmt.Sprint(i, " is kept"), kept, want)
	}
}
