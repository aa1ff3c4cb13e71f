package dnssec

import (
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/strongname/strongname/internal/sandbox"
	. "github.com/strongname/strongname/internal/testkit"
)

func TestWhatOneSetOfAnchorsProvesIsNotUsedUnderAnother(t *testing.T) {
	f := newFixture(t, sandbox.Signing{})
	genuine, intruder := f.anchors, Must(sandbox.NewSigner("bank.test", sandbox.Signing{Algorithm: dns.ED25519}))
	f.forge("@ DNSKEY", answering(intruder.Sign([]dns.RR{intruder.Key})))
	f.forge("www A", answering(intruder.Sign(records("www A 192.0.2.66"))))
	f.anchors = anchorsOf(intruder)
	f.expect("www A", "secure NOERROR 192.0.2.66")
	f.anchors = genuine
	f.expect("www A", "bogus 9")

	before := f.queries.Load()
	f.anchors = anchorsOf(intruder) // an equal set
	f.expect("www A", "secure NOERROR 192.0.2.66")
	Equal(t, "queries", f.queries.Load()-before, 1)
}

func TestEverySetOfAnchorsMustHold(t *testing.T) {
	f := newFixture(t, sandbox.Signing{})
	wrong := anchorsOf(Must(sandbox.NewSigner("sub.bank.test", sandbox.Signing{})))
	for other, want := range map[*Anchors]Status{anchorsOf(f.sub): Secure, wrong: Bogus, anchorsOf(f.sibling): Insecure} {
		Equal(t, "second", f.validator.Resolve(t.Context(), "www.sub.bank.test", dns.TypeA, f.anchors, other).Status, want)
		Equal(t, "first", f.validator.Resolve(t.Context(), "www.sub.bank.test", dns.TypeA, other, f.anchors).Status, want)
	}
	// The parent's DNAME is an answer under its anchor, and noise under the child's.
	f.forge("www.sub A", func(m *dns.Msg) { m.Answer = append(m.Answer, f.bank.Sign(records("@ DNAME sub"))...) })
	Equal(t, "two answers", f.validator.Resolve(t.Context(), "www.sub.bank.test", dns.TypeA, anchorsOf(f.sub), f.anchors).Status, Bogus)
}

func TestTheClosestAnchorDecides(t *testing.T) {
	f := newFixture(t, sandbox.Signing{})
	island := Must(f.zone.Sign("open.bank.test", sandbox.Signing{}))
	f.expect("www.open A", "insecure NOERROR 192.0.2.6")
	f.anchors = anchorsOf(f.bank, island)
	f.expect("www.open A", "secure NOERROR 192.0.2.6")
	f.forge("www.open A", answering(f.bank.Sign(records("www.open A 192.0.2.66"))))
	f.expect("www.open A", "bogus 6")
}

func TestANegativeAnchorSparesItsDomainAlone(t *testing.T) {
	f := newFixture(t, sandbox.Signing{})
	f.anchors = Must(NewAnchors([]dns.RR{f.bank.Key}, "SUB.bank.test", "ww.bank.test"))
	f.forge("www.sub A", sandbox.ForgedAddress("www.sub.bank.test", "192.0.2.66"))
	f.forge("www A", sandbox.ForgedAddress("www.bank.test", "192.0.2.66"))
	f.expect("www.sub A", "insecure NOERROR 192.0.2.66", "negative anchor")
	f.expect("alias A", "insecure NOERROR www.sub 192.0.2.5")
	f.expect("www A", "bogus 6")
}

func TestTheRootCanBeAnAnchor(t *testing.T) {
	forEachDenial(t, func(f *fixture) {
		f.add(f.bank.DS())
		f.anchors = anchorsOf(Must(f.zone.Sign(".", f.bank.Signing)))
		f.expect("www.sub A", "secure NOERROR 192.0.2.5")
		f.expect("nothing. A", "secure NXDOMAIN")
		f.expect(". DS", "secure NOERROR")
	})
}

func TestOnlyUsableRecordsAreAnchors(t *testing.T) {
	key := " 3 15 " + strings.Repeat("A", 43) + "="
	for _, line := range []string{"@ A 192.0.2.1", "@ DS 1 5 2 abab", "@ DS 1 13 3 abab", "@ DNSKEY 1" + key, "@ DNSKEY 385" + key, "@ CH DNSKEY 257" + key} {
		_, err := NewAnchors(records(line))
		ErrorContains(t, err, "the anchor for bank.test.")
	}
	_, err := NewAnchors(nil, "a..b")
	ErrorContains(t, err, "not a domain name")
}

func TestAKeyThatChangesEarlyIsFetchedButNotAtEveryForgery(t *testing.T) {
	f := newFixture(t, sandbox.Signing{})
	f.expect("www.sub A", "secure NOERROR 192.0.2.5")
	f.zone.Remove("sub.bank.test", dns.TypeDS)
	f.add(Must(f.zone.Sign("sub.bank.test", sandbox.Signing{Algorithm: dns.ED25519})).DS())
	before := f.queries.Load()
	f.expect("www.sub A", "bogus 9")
	Equal(t, "queries", f.queries.Load()-before, 1)
	f.skew = 2 * rolloverSeconds * time.Second
	f.expect("www.sub A", "secure NOERROR 192.0.2.5")
}

func TestAParentsEarlyKeyChangeIsFollowedToo(t *testing.T) {
	f := newFixture(t, sandbox.Signing{})
	next := Must(sandbox.NewSigner("bank.test", sandbox.Signing{Algorithm: dns.ED25519}))
	f.expect("www A", "secure NOERROR 192.0.2.1")
	f.forgeries["bank.test. DNSKEY"] = answering(f.bank.Sign([]dns.RR{f.bank.Key, next.Key}))
	f.forgeries["sub.bank.test. DS"] = answering(next.Sign(records(f.sub.DS())))
	f.skew = 2 * rolloverSeconds * time.Second
	f.expect("www.sub A", "secure NOERROR 192.0.2.5")
}

func TestKeysAreForgottenWithTheirTTL(t *testing.T) {
	for _, skew := range []time.Duration{301 * time.Second, -time.Minute} {
		f := newFixture(t, sandbox.Signing{})
		old := f.honest("www.sub A").Answer
		f.forge("www.sub A", answering(old))
		f.expect("www.sub A", "secure NOERROR 192.0.2.5")
		f.zone.Remove("sub.bank.test", dns.TypeDS)
		f.add(Must(f.zone.Sign("sub.bank.test", sandbox.Signing{Algorithm: dns.ED25519})).DS())
		f.skew = skew
		f.expect("www.sub A", "bogus 9")
	}
}

func TestAForgedKeySetIsSoonForgotten(t *testing.T) {
	f := newFixture(t, sandbox.Signing{})
	f.forge("@ DNSKEY", stripping(dns.TypeRRSIG))
	f.expect("www A", "bogus 10")
	clear(f.forgeries)
	f.skew = failureTTL * time.Second
	f.expect("www A", "secure NOERROR 192.0.2.1")
}

func TestLookupsAtOnceShareTheirKeys(t *testing.T) {
	const lookups = 20
	f := newFixture(t, sandbox.Signing{})
	var all sync.WaitGroup
	for range lookups {
		all.Go(func() { f.expect("www.sub A", "secure NOERROR 192.0.2.5") })
	}
	all.Wait()
	Equal(t, "queries", f.queries.Load(), lookups+3)
}
