package dnssec

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/strongname/strongname/internal/sandbox"
	. "github.com/strongname/strongname/internal/testkit"
)

func TestOnlyACurrentSignatureByTheZoneCounts(t *testing.T) {
	f := newFixture(t, sandbox.Signing{})
	forged := records("www.sub A 192.0.2.66")
	signerIs := func(zone string) func(*dns.RRSIG) { return func(sig *dns.RRSIG) { sig.SignerName = zone } }
	for what, c := range map[string]struct {
		answer []dns.RR
		want   string
	}{
		"no signature":        {forged, "bogus 10"},
		"a record added":      {append(f.honest("www.sub A").Answer, forged...), "bogus 6"},
		"expired":             {f.sub.Sign(forged, expiringIn(-2*time.Second)), "bogus 7"},
		"not yet valid":       {f.sub.Sign(forged, func(sig *dns.RRSIG) { sig.Inception += 2 * 3600 }), "bogus 8"},
		"an unpublished key":  {Must(sandbox.NewSigner("sub.bank.test", sandbox.Signing{Algorithm: dns.ED25519})).Sign(forged), "bogus 9"},
		"a sibling":           {f.sibling.Sign(forged), "bogus 6"},
		"an insecure sibling": {f.sub.Sign(forged, signerIs("open.bank.test.")), "bogus 6"},
		"above the anchor":    {f.sub.Sign(forged, signerIs("test.")), "bogus 6"},
		"a name, not a zone":  {f.sub.Sign(forged, signerIs("www.sub.bank.test.")), "bogus 6"},
		"part of a label":     {f.sub.Sign(forged, signerIs("ub.bank.test.")), "bogus 6"},
		"another name's":      {renamed(f.sub.Sign(records("ftp.sub A 192.0.2.66")), "www.sub.bank.test."), "bogus 6"},
		"a wildcard above it": {renamed(f.sub.Sign(records("* A 192.0.2.66")), "www.sub.bank.test."), "bogus 6"},
		"an unsigned CNAME":   {records("www.sub CNAME www.other.test."), "bogus 10"},
		"an unsigned DNAME":   {records("sub DNAME other.test."), "bogus 10"},
		"a DNAME higher up":   {records("test. DNAME example.", "www.sub CNAME www.sub.bank.example."), "bogus 10"},
		"nothing":             {nil, "bogus 12"},
		"one bad, one good":   {slices.Concat(f.sub.Sign(forged, expiringIn(-time.Hour)), f.sub.Sign(forged)), "secure NOERROR 192.0.2.66"},
	} {
		f.forge("www.sub A", answering(c.answer))
		Equal(t, what, summary(f.resolve("www.sub A")), c.want)
	}
}

func TestNothingRidesAlong(t *testing.T) {
	forEachDenial(t, func(f *fixture) {
		riders := records("rider A 192.0.2.66", "www TXT rider", "@ NS rider", "test. SOA rider rider 1 1 1 1 1",
			"rider NSEC zzz A", "www CH CNAME rider", "test. DNAME rider")
		for _, text := range []string{"www A", "alias A", "nothing A", "x.wild A", "www.open A", "nothing.open A"} {
			f.forge(text, func(m *dns.Msg) {
				m.Answer, m.Ns, m.Extra = slices.Concat(riders, m.Answer, m.Answer), slices.Concat(riders, m.Ns), riders
			})
			Lacks(f.t, fmt.Sprint(f.expect(text, honestAnswers[text])), "rider")
		}
		f.forge("www ANY", func(m *dns.Msg) { m.Answer = append(m.Answer, riders...) })
		f.expect("www ANY", "bogus 10")
		f.forge("nothing A", func(m *dns.Msg) { m.Ns[0] = records("@ SOA rider rider 1 1 1 1 1")[0] })
		f.expect("nothing A", "bogus 6")
	})
}

func TestTheCNAMEOfADNAMEIsOurOwn(t *testing.T) {
	f := newFixture(t, sandbox.Signing{})
	f.forge("www.old A", answering(slices.Concat(f.honest("old DNAME").Answer, records("www.old CNAME www"), f.honest("www A").Answer)))
	f.expect("www.old A", "secure NOERROR sub www.sub 192.0.2.5")
}

// The forger has collected the NSEC or NSEC3 records of each zone.
func TestNoGenuineProofDeniesWhatExists(t *testing.T) {
	forEachDenial(t, func(f *fixture) {
		existing := []string{
			"www A", "www ANY", "alias A", "x.wild A", "x.y.wild A", "x.cloud TXT", "@ DNSKEY",
			"sub DS", "sub SOA", "www.sub A", "www.old A", // the other side of a cut, and beneath a DNAME
		}
		for _, signer := range []*sandbox.Signer{f.bank, f.sub, f.sibling} {
			for _, text := range existing {
				for _, rcode := range []int{dns.RcodeSuccess, dns.RcodeNameError} {
					clear(f.forgeries)
					f.forge(text, denying(rcode, f.proofs(signer, text)))
					Equal(f.t, fmt.Sprint(text, " denied by ", signer.Key.Hdr.Name), f.resolve(text).Status, Bogus)
				}
			}
		}
	})
}

func TestAnNXDOMAINNeedsEachPartOfItsProof(t *testing.T) {
	forEachDenial(t, func(f *fixture) {
		proof := f.honest("nothing A").Ns
		for i := 2; i < len(proof); i += 2 { // after the SOA
			f.forge("nothing A", denying(dns.RcodeNameError, slices.Delete(slices.Clone(proof), i, i+2)))
			f.expect("nothing A", "bogus 12")
			f.forge("nothing A", denying(dns.RcodeNameError, slices.Delete(slices.Clone(proof), i+1, i+2)))
			f.expect("nothing A", "bogus 12")
		}
	})
}

func TestTheProofDecidesTheRcode(t *testing.T) {
	forEachDenial(t, func(f *fixture) {
		for _, text := range []string{"www A", "www TXT", "empty A", "x.wild TXT"} {
			f.forge(text, func(m *dns.Msg) { m.Rcode = dns.RcodeNameError })
			f.expect(text, honestAnswers[text])
		}
		f.forge("nothing A", func(m *dns.Msg) { m.Rcode = dns.RcodeSuccess })
		f.expect("nothing A", "bogus 12")
	})
}

func TestAWildcardStandsOnlyForWhatDoesNotExist(t *testing.T) {
	forEachDenial(t, func(f *fixture) {
		f.forge("x.wild A", stripping(dns.TypeNSEC, dns.TypeNSEC3))
		f.expect("x.wild A", "bogus 12", "wildcard")
		for _, owner := range []string{"real.wild", "x.real.wild"} {
			f.forge(owner+" A", answering(renamed(f.honest("*.wild A").Answer, owner+".bank.test."), f.proofs(f.bank, owner)...))
			f.expect(owner+" A", "bogus 12")
		}
		f.add("*.bank.test. A 192.0.2.8")
		for _, owner := range []string{"empty", "sub", "www.sub", "x.wild"} {
			f.forge(owner+" A", answering(renamed(f.honest("* A").Answer, owner+".bank.test."), f.proofs(f.bank, owner)...))
			f.expect(owner+" A", "bogus 12")
		}
	})
}

func TestAWildcardsNSECProvesNothingUnderAnotherName(t *testing.T) {
	f := newFixture(t, sandbox.Signing{})
	f.add("real.wild.bank.test. TXT hello")
	replayed := renamed(f.bank.Sign(records("*.wild NSEC real.wild A RRSIG NSEC")), "real.wild.bank.test.")
	f.forge("real.wild TXT", denying(dns.RcodeSuccess, replayed))
	f.expect("real.wild TXT", "bogus 6", "another name")
}

func TestASignedChildCannotBeMadeInsecure(t *testing.T) {
	forEachDenial(t, func(f *fixture) {
		f.forge("www.sub A", answering(records("www.sub A 192.0.2.66")))
		unknown := records("sub DS 1 200 2 " + strings.Repeat("ab", 32))
		for what, edit := range map[string]func(*dns.Msg){
			"no reply to speak of":   denying(dns.RcodeSuccess, nil),
			"the parent's chain":     denying(dns.RcodeSuccess, f.proofs(f.bank, "sub")),
			"the child's own denial": denying(dns.RcodeSuccess, f.honest("sub TXT").Ns),
			"a sibling's denial":     denying(dns.RcodeSuccess, f.honest("open DS").Ns),
			"an unsigned denial":     denying(dns.RcodeSuccess, records("sub NSEC www NS")),
			"an unsigned DS":         answering(unknown),
			"a DS by the child":      answering(f.sub.Sign(unknown)),
			"an unsigned CNAME":      answering(records("sub CNAME open")),
		} {
			f.forge("sub DS", edit)
			Equal(f.t, what, f.resolve("www.sub A").Status, Bogus)
		}
		// A name with no DS is a delegation only if it has NS.
		f.forge("www A", answering(records("www A 192.0.2.66")))
		f.expect("www A", "bogus 10")
		f.forge("x.nothing A", answering(records("x.nothing A 192.0.2.66")))
		f.expect("x.nothing A", "bogus 10")
	})
}

func TestKeysAreTrustedOnlyThroughTheOneThatIsListed(t *testing.T) {
	f := newFixture(t, sandbox.Signing{})
	intruder := Must(sandbox.NewSigner("bank.test", sandbox.Signing{Algorithm: dns.ED25519}))
	f.forge("www A", answering(intruder.Sign(records("www A 192.0.2.66"))))
	both := []dns.RR{f.bank.Key, intruder.Key}
	for want, keys := range map[string][]dns.RR{
		"has no DNSKEY":     nil,
		"no key of":         intruder.Sign([]dns.RR{intruder.Key}),
		"not a trusted key": intruder.Sign(both),
		"does not match":    append(f.honest("@ DNSKEY").Answer, intruder.Key),
		"has no signature":  both,
		"expired":           f.bank.Sign(both, expiringIn(-time.Minute)),
	} {
		f.forge("@ DNSKEY", answering(keys))
		result := f.resolve("www A")
		Equal(t, want, result.Status, Bogus)
		Contains(t, result.Reason, want)
	}
	f.forge("@ DNSKEY", answering(f.bank.Sign(both)))
	f.expect("www A", "secure NOERROR 192.0.2.66")

	intruder.Key.Flags |= dns.REVOKE
	f.forge("@ DNSKEY", answering(f.bank.Sign(both)))
	f.forge("www A", answering(intruder.Sign(records("www A 192.0.2.66"))))
	f.expect("www A", "bogus 9")
}

func TestWhichDSRecordsCount(t *testing.T) {
	f := newFixture(t, sandbox.Signing{})
	sha1, digest := f.sub.Key.ToDS(dns.SHA1).String(), strings.Repeat("ab", 32)
	unknown, wrong := "sub DS 1 200 2 "+digest, fmt.Sprintf("sub DS %d 13 2 %s", f.sub.Key.KeyTag(), digest)
	for _, c := range []struct {
		set  []string
		want Status
		code uint16
	}{
		{[]string{sha1}, Secure, 0},
		{[]string{f.sub.Key.ToDS(dns.SHA384).String()}, Secure, 0},
		{[]string{wrong, unknown, f.sub.DS()}, Secure, 0},
		{[]string{wrong}, Bogus, 9},
		{[]string{sha1, wrong}, Bogus, 9},
		{[]string{unknown, wrong}, Bogus, 9},
		{[]string{unknown}, Insecure, 1},
		{[]string{"sub DS 1 13 200 " + digest}, Insecure, 2},
	} {
		f.forge("sub DS", answering(f.bank.Sign(records(c.set...))))
		result := f.resolve("www.sub A")
		Equal(t, fmt.Sprint(c.set), fmt.Sprint(result.Status, result.Code), fmt.Sprint(c.want, c.code))
	}
}
