package resolver

import (
	"context"
	"fmt"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/miekg/dns"

	"github.com/strongname/strongname/internal/stranger"
	. "github.com/strongname/strongname/internal/testkit"
)

const mailHost = "@ 100 MX 1 mx.test."

// holding replies as told, but not to the queries that it picks, until the test ends.
func holding(t *testing.T, picks func(dns.Question) bool, reply func(*dns.Msg) *dns.Msg) func(*dns.Msg) *dns.Msg {
	return func(query *dns.Msg) *dns.Msg {
		if picks(query.Question[0]) {
			<-t.Context().Done()
		}
		return reply(query)
	}
}

func TestStrangersCannotFillTheStreamThatMailUses(t *testing.T) {
	isSlow := func(q dns.Question) bool { return strings.HasSuffix(q.Name, ".slow.test.") }
	f := newFixture(t, newTLSMock(t, holding(t, isSlow, replyWith(dns.RcodeSuccess, mailHost))).use).server.forwarder
	ctx, cancel := context.WithCancel(stranger.Mark(t.Context()))
	var flood sync.WaitGroup
	defer flood.Wait()
	defer cancel()
	var full atomic.Bool
	Eventually(t, "the strangers' stream is full", func() bool {
		for range 500 {
			flood.Go(func() {
				if _, err := f.LookupMX(ctx, fmt.Sprint(dns.Id(), ".", dns.Id(), ".slow.test")); strings.Contains(err.Error(), "waiting already") {
					full.Store(true)
				}
			})
		}
		return full.Load()
	})
	_, err := f.LookupMX(t.Context(), "a.test")
	NoError(t, err)
}

func TestClientsCannotEvictMailsAnswers(t *testing.T) {
	upstream := newMock(t, replyWith(dns.RcodeSuccess, mailHost))
	f := newFixture(t, upstreams(upstream.addr), func(s *settings) { s.CacheBytes = 8 << 10 })
	Must(f.server.forwarder.LookupMX(t.Context(), "a.test"))
	for _, owner := range numbered(400, "h%d.test") {
		f.ask(owner, dns.TypeMX)
		f.ask(owner, dns.TypeMX)
	}
	asked := upstream.queries.Load()
	Must(f.server.forwarder.LookupMX(t.Context(), "a.test"))
	Equal(t, "queries", upstream.queries.Load(), asked)
}

func TestMailDoesNotInheritAClientsFailedValidation(t *testing.T) {
	f := newFixture(t)
	f.validate()
	f.Forge(stripSignatures)
	f.expect("www.bank.test", dns.TypeA, "SERVFAIL")
	f.Forge(nil)
	f.expect("www.bank.test", dns.TypeA, "SERVFAIL") // the failure is remembered for clients
	addrs, err := f.server.forwarder.LookupIP(t.Context(), "www.bank.test")
	Equal(t, "lookup", fmt.Sprint(addrs, err), "[127.0.0.10] <nil>")
}

func TestMailDoesNotShareTheFateOfAClientsQuestion(t *testing.T) {
	var mailHasAsked atomic.Bool
	upstream := newMock(t, func(query *dns.Msg) *dns.Msg {
		if !mailHasAsked.Load() {
			return nil
		}
		return replyWith(dns.RcodeSuccess, mailHost)(query)
	})
	f := newFixture(t, upstreams(upstream.addr))
	NoError(t, f.dial("udp").WriteMsg(question("a.test", dns.TypeMX)))
	Eventually(t, "the client's last try is lost", func() bool { return upstream.queries.Load() == 2 })
	mailHasAsked.Store(true)
	_, err := f.server.forwarder.LookupMX(t.Context(), "a.test")
	NoError(t, err)
}

func TestClientsCannotTurnMailAwayFromAGoodUpstream(t *testing.T) {
	good := newChanging(t, replyWith(dns.RcodeSuccess, mailHost))
	other := newMock(t, func(query *dns.Msg) *dns.Msg {
		if query.Question[0].Name == "a.test." {
			return failing(query)
		}
		return replyWith(dns.RcodeSuccess, "@ 100 MX 1 other.test.")(query)
	})
	f := newFixture(t, upstreams(good.addr, other.addr))
	Must(f.server.forwarder.LookupMX(t.Context(), "a.test"))
	Eventually(t, "the other has refused mail", func() bool { return f.peer(other.addr).Stats().Refused > 0 })
	good.set(failing)
	f.ask("broken.test", dns.TypeMX)
	Eventually(t, "the good one has refused a client", func() bool { return f.peer(good.addr).Stats().Refused > 0 })
	good.set(replyWith(dns.RcodeSuccess, mailHost))
	asked := good.queries.Load()
	Must(f.server.forwarder.LookupMX(t.Context(), "b.test"))
	Eventually(t, "mail asks the good one", func() bool { return good.queries.Load() > asked })
}

func TestAClientsStrongNameIsValidatedOnTheStrangersSide(t *testing.T) {
	f := newFixture(t)
	_, bank := f.signBank()
	f.expect("www."+bank, dns.TypeA, genuine)
	Equal(t, "answers kept for strangers", f.server.forwarder.strangersValidation.Load().secure.entries.Len(), 1)
	Equal(t, "answers kept for mail", f.server.forwarder.ownValidation.Load().secure.entries.Len(), 0)
}
