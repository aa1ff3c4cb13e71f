package dnssec

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/strongname/strongname/internal/sandbox"
	. "github.com/strongname/strongname/internal/testkit"
)

var honestAnswers = map[string]string{
	"www A":           "secure NOERROR 192.0.2.1",
	"WwW A":           "secure NOERROR 192.0.2.1",
	"www ANY":         "secure NOERROR 192.0.2.1",
	"www TXT":         "secure NOERROR",
	"www DS":          "secure NOERROR",
	"empty A":         "secure NOERROR",
	"empty ANY":       "secure NOERROR",
	"nothing A":       "secure NXDOMAIN",
	"zzz A":           "secure NXDOMAIN",
	"a.b.www A":       "secure NXDOMAIN",
	"b.empty A":       "secure NXDOMAIN",
	"x.wild A":        "secure NOERROR 192.0.2.3",
	"x.y.wild A":      "secure NOERROR 192.0.2.3",
	"*.wild A":        "secure NOERROR 192.0.2.3",
	"*.x.wild A":      "secure NOERROR 192.0.2.3",
	"x.wild TXT":      "secure NOERROR",
	"x.real.wild A":   "secure NXDOMAIN",
	"x.cloud A":       "secure NOERROR www 192.0.2.1",
	"alias A":         "secure NOERROR www.sub 192.0.2.5",
	"alias CNAME":     "secure NOERROR www.sub",
	"alias TXT":       "secure NOERROR www.sub",
	"dangling A":      "secure NXDOMAIN nothing.sub",
	"www.old A":       "secure NOERROR sub www.sub 192.0.2.5",
	"www.old CNAME":   "secure NOERROR sub www.sub",
	"old DNAME":       "secure NOERROR sub",
	"old A":           "secure NOERROR",
	"www.sub A":       "secure NOERROR 192.0.2.5",
	"sub TXT":         "secure NOERROR",
	"open DS":         "secure NOERROR",
	"www.open A":      "insecure NOERROR 192.0.2.6",
	"nothing.open A":  "insecure NXDOMAIN",
	"back.open A":     "insecure NOERROR www 192.0.2.1",
	"x.mist TXT":      "insecure NOERROR www.open",
	"away A":          "insecure NOERROR www.other.test. 192.0.2.7",
	"@ DS":            "insecure NOERROR",
	"www RRSIG":       "insecure NOERROR",
	"notbank.test. A": "insecure NXDOMAIN",
	`x\.bank.test. A`: "insecure NXDOMAIN",
	"loop A":          "bogus 0",
}

func TestHonestAnswers(t *testing.T) {
	forEachDenial(t, func(f *fixture) {
		for text, want := range honestAnswers {
			f.expect(text, want) // with whatever keys the last one left
			f.restart()
			f.expect(text, want)
		}
	})
}

func TestEveryAlgorithmValidatesAndRefusesAForgery(t *testing.T) {
	for _, algorithm := range []uint8{dns.RSASHA256, dns.RSASHA512, dns.ECDSAP256SHA256, dns.ECDSAP384SHA384, dns.ED25519} {
		f := newFixture(t, sandbox.Signing{Algorithm: algorithm})
		f.expect("www.sub A", "secure NOERROR 192.0.2.5")
		f.forge("www.sub A", sandbox.ForgedAddress("www.sub.bank.test", "192.0.2.66"))
		f.expect("www.sub A", "bogus 6", "does not match")
	}
}

func TestOptOutMakesOnlyItsSpansInsecure(t *testing.T) {
	f := newFixture(t, sandbox.Signing{NSEC3: true, OptOut: true})
	f.expect("www.sub A", "secure NOERROR 192.0.2.5")
	f.expect("www TXT", "secure NOERROR")
	f.expect("www.open A", "insecure NOERROR 192.0.2.6", "opt-out")
	f.expect("open DS", "insecure NOERROR")
	f.expect("nothing A", "insecure NXDOMAIN")
	f.expect("x.wild A", "insecure NOERROR 192.0.2.3")
	f.expect("x.wild TXT", "insecure NOERROR")
	for _, owner := range []string{"www", "www.sub"} {
		f.forge(owner+" DS", denying(dns.RcodeSuccess, f.proofs(f.bank, owner)))
		f.forge("sub DS", denying(dns.RcodeSuccess, f.proofs(f.bank, "sub")))
		f.forge(owner+" A", answering(records(owner+" A 192.0.2.66")))
		Equal(t, owner, f.resolve(owner+" A").Status, Bogus)
	}
}

func TestTheChainRunsFromTheAnchorToTheAnswer(t *testing.T) {
	f := newFixture(t, sandbox.Signing{})
	for range 2 { // the second time from the cache
		var steps []string
		for _, link := range f.resolve("www.sub A").Chain {
			steps = append(steps, fmt.Sprint(link.Owner, dns.Type(link.Type), " ", link.KeyTag))
		}
		Equal(t, "chain", strings.Join(steps, ", "), fmt.Sprintf("bank.test.DNSKEY %d, sub.bank.test.DS %[1]d, sub.bank.test.DNSKEY %d, www.sub.bank.test.A %[2]d",
			f.bank.Key.KeyTag(), f.sub.Key.KeyTag()))
	}
	Equal(t, "queries", f.queries.Load(), 5)
}

func TestAReplyThatStopsAtAnAliasIsCompleted(t *testing.T) {
	f := newFixture(t, sandbox.Signing{})
	f.forge("alias A", func(m *dns.Msg) { m.Answer = m.Answer[:2] })
	f.expect("alias A", "secure NOERROR www.sub 192.0.2.5")
}

func TestAnAnswerEndsAtAForeignName(t *testing.T) {
	f := newFixture(t, sandbox.Signing{})
	f.validator = New(Options{Query: f.query, Foreign: func(name string) bool { return name == "www.other.test." }})
	f.expect("away A", "secure NOERROR www.other.test.")
}

func TestADNAMEThatMakesTooLongANameGivesYXDOMAIN(t *testing.T) {
	f := newFixture(t, sandbox.Signing{})
	label := strings.Repeat("x", 60)
	long := strings.Repeat(label+".", 3) + "d"
	f.forge(long+" A", answering(f.bank.Sign(records("d DNAME "+label+"."+label))))
	f.expect(long+" A", "secure YXDOMAIN "+label+"."+label)
}

func TestNoTTLOutlastsWhatItDependsOn(t *testing.T) {
	f := newFixture(t, sandbox.Signing{})
	check := func(text string, most uint32) {
		t.Helper()
		result := f.resolve(text)
		Equal(t, text, result.Status, Secure)
		for _, rr := range slices.Concat(result.Answer, result.Authority) {
			if ttl := rr.Header().Ttl; ttl > most || ttl < most/2 {
				t.Errorf("%v: want a TTL of about %d", rr, most)
			}
		}
	}
	f.forge("www A", func(m *dns.Msg) { m.Answer[0].Header().Ttl, m.Answer[1].Header().Ttl = 9999, 9999 })
	check("www A", 300)
	f.forge("www A", answering(f.bank.Sign(records("www A 192.0.2.1"), expiringIn(100*time.Second))))
	check("www A", 100)
	check("x.wild A", 60)
	check("nothing A", 60)
	f.forge("@ DNSKEY", answering(f.bank.Sign([]dns.RR{f.bank.Key}, expiringIn(120*time.Second))))
	check("www.sub A", 120)
}

func TestAFailedQueryIsNotAVerdict(t *testing.T) {
	f := newFixture(t, sandbox.Signing{})
	f.forge("open DS", denying(dns.RcodeServerFailure, nil))
	f.expect("www.open A", "unanswered 23", "open.bank.test. DS", "SERVFAIL")
	clear(f.forgeries)
	f.expect("www.open A", "insecure NOERROR 192.0.2.6")

	broken := errors.New("no route")
	f.validator = New(Options{Query: func(context.Context, string, uint16) (*dns.Msg, error) { return nil, broken }})
	Equal(t, "cause", f.resolve("www A").Err, broken)
}
