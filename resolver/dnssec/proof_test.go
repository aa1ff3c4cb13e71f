package dnssec

import (
	"slices"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/strongname/strongname/internal/sandbox"
	. "github.com/strongname/strongname/internal/testkit"
)

// The parent's chain covers every name in a child, so the forger leaves out the record that shows the cut.
func TestLeavingOutAProofGainsNothing(t *testing.T) {
	forEachDenial(t, func(f *fixture) {
		for _, text := range []string{"www.sub A", "www.old A", "x.wild A", "a.sibling A", "b.sub A"} {
			chain := f.proofs(f.bank, text)
			for i := 0; i < len(chain); i += 2 {
				f.forge(text, denying(dns.RcodeNameError, slices.Delete(slices.Clone(chain), i, i+2)))
				Equal(f.t, text+" without "+chain[i].String(), f.resolve(text).Status, Bogus)
			}
		}
	})
}

func TestSignedProofsThatBreakTheRulesAreIgnored(t *testing.T) {
	f := newFixture(t, sandbox.Signing{})
	hash := dns.HashName("www.bank.test.", dns.SHA1, 0, "")
	for _, c := range [][3]string{
		{"www TXT", hash + " NSEC3 1 0 0 - " + hash + " A", "secure NOERROR"},
		{"www TXT", hash + " NSEC3 1 2 0 - " + hash + " A", "bogus 12"},
		{"www TXT", hash + " NSEC3 2 0 0 - " + hash + " A", "bogus 12"},
		{"www TXT", hash + ".www NSEC3 1 0 0 - " + hash + " A", "bogus 12"},
		{"www TXT", "www NSEC zzz.test. A", "bogus 12"},
		{"www DS", "www NSEC zzz NS SOA", "bogus 12"},
	} {
		f.forge(c[0], denying(dns.RcodeSuccess, f.bank.Sign(records(c[1]))))
		Equal(t, c[1], summary(f.resolve(c[0])), c[2])
	}
}

func TestAForgedAliasDoesNotHideAZoneCutForLong(t *testing.T) {
	f := newFixture(t, sandbox.Signing{})
	f.forge("sub DS", answering(records("sub CNAME www")))
	f.expect("www.sub A", "bogus 10", "sub.bank.test. CNAME")
	clear(f.forgeries)
	f.skew = failureTTL * time.Second
	f.expect("www.sub A", "secure NOERROR 192.0.2.5")
}

func TestAnAliasEndsWithADenialThatHasNoSOA(t *testing.T) {
	f := newFixture(t, sandbox.Signing{})
	brief := f.sub.Sign(records("www.sub NSEC sub A RRSIG NSEC"), expiringIn(10*time.Second))
	f.forge("alias TXT", stripping(dns.TypeSOA))
	f.forge("www.sub TXT", denying(dns.RcodeSuccess, brief))
	Equal(t, "the TTL is short", f.expect("alias TXT", "secure NOERROR www.sub").Answer[0].Header().Ttl <= 10, true)
}

func TestAQuestionForSignaturesCannotDenyAName(t *testing.T) {
	f := newFixture(t, sandbox.Signing{})
	f.expect("nothing RRSIG", "secure NXDOMAIN")
	f.forge("www RRSIG", denying(dns.RcodeNameError, nil))
	f.expect("www RRSIG", "bogus 12")
}

func TestOneReplyMayHoldBothNSECsOfACut(t *testing.T) {
	f := newFixture(t, sandbox.Signing{})
	f.add("*.bank.test. CNAME sub.bank.test.")
	Equal(t, "records of authority", len(f.expect("t AAAA", "secure NOERROR sub").Authority), 6)
}

func TestAWildcardsNSECIsAnAnswerLikeAnyOther(t *testing.T) {
	f := newFixture(t, sandbox.Signing{})
	expanded := renamed(f.bank.Sign(records("*.wild NSEC real.wild A RRSIG NSEC")), "x.wild.bank.test.")
	f.forge("x.wild ANY", func(m *dns.Msg) { m.Answer = append(m.Answer, expanded...) })
	Equal(t, "status", f.resolve("x.wild ANY").Status, Secure)
}

func TestASecureSetCannotBePadded(t *testing.T) {
	f := newFixture(t, sandbox.Signing{})
	f.add("bank.test. MX 1 mx.bank.test.", `bank.test. NAPTR 1 1 "S" "" "" mx.bank.test.`)
	for text, variant := range map[string]string{"@ MX": "@ MX 1 Mx", "@ NAPTR": `@ NAPTR 1 1 "S" "" "" Mx`} {
		f.forge(text, func(m *dns.Msg) {
			m.Answer = slices.Concat(m.Answer, records(variant), f.bank.Sign(records(variant), expiringIn(time.Hour))[1:])
		})
		Equal(t, text+" and its signature", len(f.resolve(text).Answer), 2)
	}
}
