//go:build peers && linux

package integration

import (
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/miekg/dns"
)

type verdict string

const secure, insecure, bogus verdict = "secure", "insecure", "bogus"

const siteRecords = `www A 192.0.2.1
ftp A 192.0.2.2
@ MX 10 WWW
@ CAA 0 issue "ca.test"
@ HTTPS 1 . alpn=h2
txt TXT "a \"quoted\" \\ \200 text"
dot\.ted A 192.0.2.3
a.empty A 192.0.2.4
*.wild A 192.0.2.5
real.wild A 192.0.2.6
*.cloud CNAME www
alias CNAME www.sub
dangling CNAME nothing
away CNAME www.open
old DNAME sub
`

// A site is a signed zone with a signed child, "sub", and an unsigned one,
// "open". Each damaged case has its own, so that no cache carries over.
type site struct {
	*signedZone
	sub, open *signedZone
	how       recipe
	// lies are what the upstream says in place of NSD.
	lies map[dns.Question]func(*dns.Msg)
}

func (s *site) body(delegation string) string {
	return siteRecords + s.open.delegation() + delegation
}

// redelegate signs the zone again, with other DS records for "sub".
func (s *site) redelegate(ds string) { s.records = s.sign(s.body("sub NS ns.test.\n"+ds), s.how) }

// resigned returns a set as signed under other flags.
func (s *site) resigned(text string, flags ...string) []dns.RR {
	return pick(s.sign(s.body(s.sub.delegation()), recipe{flags: flags}), s.selects(text))
}

func (s *site) lie(text string, rcode int, answer, authority []dns.RR) {
	s.lies[s.question(text)] = func(m *dns.Msg) { m.Rcode, m.Answer, m.Ns, m.Extra = rcode, answer, authority, nil }
}

func (s *site) edit(text string, edit func(*dns.Msg)) { s.lies[s.question(text)] = edit }

func isProof(rr dns.RR) bool {
	t := rr.Header().Rrtype
	if sig, ok := rr.(*dns.RRSIG); ok {
		t = sig.TypeCovered
	}
	return t == dns.TypeNSEC || t == dns.TypeNSEC3
}

// proofOf returns the zone's SOA and the record that matches a name.
func (z *signedZone) proofOf(owner string) []dns.RR {
	for _, rr := range z.set("@ NSEC3PARAM") {
		if p, ok := rr.(*dns.NSEC3PARAM); ok {
			return append(z.set("@ SOA"), z.set(dns.HashName(z.question(owner).Name, p.Hash, p.Iterations, p.Salt)+" NSEC3")...)
		}
	}
	return append(z.set("@ SOA"), z.set(owner+" NSEC")...)
}

func (z *signedZone) renamed(records []dns.RR, owner string) []dns.RR {
	for _, rr := range records {
		rr.Header().Name = z.question(owner).Name
	}
	return records
}

func daysFromNow(days int) string {
	return time.Now().UTC().AddDate(0, 0, days).Format("20060102150405")
}

// honestQuestions are asked of an undamaged site for each way to deny. The second verdict is for opt-out.
var honestQuestions = map[string][2]verdict{
	"www A": {secure, secure}, "@ MX": {secure, secure}, "@ CAA": {secure, secure}, "@ HTTPS": {secure, secure},
	"txt TXT": {secure, secure}, `dot\.ted A`: {secure, secure}, "@ DNSKEY": {secure, secure}, "sub DS": {secure, secure},
	"www TXT": {secure, secure}, "www DS": {secure, secure}, "empty A": {secure, secure},
	"nothing A": {secure, insecure}, "a.b.www A": {secure, insecure}, "ted A": {secure, insecure}, "x.real.wild A": {secure, insecure},
	"x.wild A": {secure, insecure}, "x.y.wild A": {secure, insecure}, "*.wild A": {secure, secure}, "x.wild TXT": {secure, insecure},
	"x.cloud A": {secure, insecure}, "alias A": {secure, secure}, "alias TXT": {secure, secure}, "dangling A": {secure, insecure},
	"www.old A": {secure, secure}, "nothing.old A": {secure, secure}, "www.sub A": {secure, secure},
	"open DS": {secure, insecure}, "www.open A": {insecure, insecure}, "nothing.open A": {insecure, insecure}, "away A": {insecure, insecure},
}

type dnssecCase struct {
	what, question string
	want           verdict
	how            recipe
	damage         func(*site)
}

func algorithmCases() (cases []dnssecCase) {
	for _, algorithm := range []string{"RSASHA256", "RSASHA512", "ECDSAP256SHA256", "ECDSAP384SHA384", "ED25519"} {
		how := recipe{algorithms: []string{algorithm}}
		cases = append(cases,
			dnssecCase{algorithm, "www A", secure, how, func(*site) {}},
			dnssecCase{algorithm + ", forged", "www A", bogus, how, func(s *site) { s.forge("www A", "192.0.2.66") }},
		)
	}
	return cases
}

var unknownDigest = strings.Repeat("ab", 32)

var signatureCases = []dnssecCase{
	{"a record added", "www A", bogus, withNSEC, func(s *site) { s.records = append(s.records, s.parse("www A 192.0.2.66")...) }},
	{"a stripped signature", "www A", bogus, withNSEC, func(s *site) { s.stripSignature("www A") }},
	{"its neighbour", "ftp A", secure, withNSEC, func(s *site) { s.stripSignature("www A") }},
	{"every signature stripped", "www A", bogus, withNSEC, func(s *site) { s.drop(isSignature) }},
	{"an expired signature", "www A", bogus, withNSEC, func(s *site) { s.replace("www A", s.resigned("www A", "-i", daysFromNow(-9), "-e", daysFromNow(-2))) }},
	{"a future signature", "www A", bogus, withNSEC, func(s *site) { s.replace("www A", s.resigned("www A", "-i", daysFromNow(2))) }},
	{"expired keys", "www A", bogus, withNSEC, func(s *site) {
		s.replace("@ DNSKEY", s.resigned("@ DNSKEY", "-i", daysFromNow(-9), "-e", daysFromNow(-2)))
	}},
	{"an expired signature beside a good one", "www A", secure, withNSEC, func(s *site) {
		s.records = append(pick(s.resigned("www A", "-i", daysFromNow(-9), "-e", daysFromNow(-2)), isSignature), s.records...)
	}},
	{"another name's signature", "www A", bogus, withNSEC, func(s *site) { s.replace("www A", s.renamed(s.set("ftp A"), "www")) }},
	{"a wrong key", "www A", bogus, withNSEC, func(s *site) { s.replace("www A", signZone(s.t, s.apex, "www A 192.0.2.66", withNSEC).set("www A")) }},
	{"a zone signed anew", "www.sub A", bogus, withNSEC, func(s *site) { s.sub = signZone(s.t, s.sub.apex, "www A 192.0.2.66", withNSEC) }},
	{"a key slipped in", "www A", bogus, withNSEC, func(s *site) { s.records = append(s.records, s.parse(s.publicKey(s.newKey("ED25519")))...) }},
	{"no keys", "www A", bogus, withNSEC, func(s *site) { s.drop(s.selects("@ DNSKEY")) }},
	{"a sibling zone's signature", "www.open A", bogus, withNSEC, func(s *site) {
		s.open = signZone(s.t, s.open.apex, "www A 192.0.2.7", withNSEC)
		s.records = s.sign(s.body(s.sub.delegation()), s.how)
		s.open.replace("www A", s.sub.signOutside(s.open.parse("www A 192.0.2.66")))
	}},
	{"a child's signature", "www A", bogus, withNSEC, func(s *site) { s.replace("www A", s.sub.signOutside(s.parse("www A 192.0.2.66"))) }},
	{"a forged CNAME", "alias A", bogus, withNSEC, func(s *site) { s.forge("alias CNAME", "ftp") }},
	{"a forged target", "alias A", bogus, withNSEC, func(s *site) { s.sub.forge("www A", "192.0.2.66") }},
	{"an unsigned CNAME to an unsigned zone", "www A", bogus, withNSEC, func(s *site) {
		s.lie("www A", dns.RcodeSuccess, append(s.parse("www CNAME www.open"), s.open.set("www A")...), nil)
	}},
	{"a forged DNAME", "www.old A", bogus, withNSEC, func(s *site) { s.forge("old DNAME", "open") }},
	{"an unsigned DNAME", "www.old A", bogus, withNSEC, func(s *site) { s.stripSignature("old DNAME") }},
	{"a DNAME with another CNAME", "www.old A", secure, withNSEC, func(s *site) {
		s.lie("www.old A", dns.RcodeSuccess, slices.Concat(s.set("old DNAME"), s.parse("www.old CNAME ftp"), s.set("ftp A")), nil)
	}},
	{"unsigned riders", "www A", secure, withNSEC, func(s *site) {
		s.edit("www A", func(m *dns.Msg) {
			m.Answer, m.Extra = append(m.Answer, s.parse("ftp A 192.0.2.66")...), append(m.Extra, s.parse("x A 192.0.2.66")...)
		})
	}},
}

var keyCases = []dnssecCase{
	{"a key published ahead of use", "www A", secure, withNSEC, func(s *site) {
		s.records = s.sign(s.body(s.publicKey(s.newKey("ECDSAP256SHA256"))), s.how)
	}},
	{"two DS, one for a key to come", "www.sub A", secure, withNSEC, func(s *site) {
		s.redelegate(s.sub.ds("-2") + signZone(s.t, s.sub.apex, "", withNSEC).ds("-2"))
	}},
	{"two algorithms", "www A", secure, recipe{algorithms: []string{"ECDSAP256SHA256", "ED25519"}}, func(*site) {}},
	{"two algorithms, one stripped", "www A", secure, recipe{algorithms: []string{"ECDSAP256SHA256", "ED25519"}}, func(s *site) {
		s.drop(func(rr dns.RR) bool { return isSignature(rr) && dns.Field(rr, 2) == "15" && s.selects("www A")(rr) })
	}},
	{"keys signed only by one with no DS", "www.sub A", bogus, withNSEC, func(s *site) {
		listed := s.sub.keys[0]
		s.sub.keys = []string{s.sub.newKey("ECDSAP256SHA256", "-k"), s.sub.keys[1]}
		s.sub.records = s.sub.sign("www A 192.0.2.66\n"+s.sub.publicKey(listed), withNSEC)
	}},
	{"a SHA-1 DS", "www.sub A", secure, withNSEC, func(s *site) { s.redelegate(s.sub.ds("-1")) }},
	{"a SHA-384 DS", "www.sub A", secure, withNSEC, func(s *site) { s.redelegate(s.sub.ds("-4")) }},
	{"a DS of an unknown algorithm", "www.sub A", insecure, withNSEC, func(s *site) { s.redelegate("sub DS 1 200 2 " + unknownDigest) }},
	{"a DS of an unknown digest", "www.sub A", insecure, withNSEC, func(s *site) { s.redelegate("sub DS 1 13 200 " + unknownDigest) }},
	{"a downgrade to an unknown algorithm", "www.sub A", bogus, withNSEC, func(s *site) {
		s.redelegate(s.sub.ds("-2") + "sub DS 1 200 2 " + unknownDigest)
		s.sub.drop(isSignature)
	}},
	{"a forged DS", "www.sub A", bogus, withNSEC, func(s *site) { s.forge("sub DS", "1 200 2 "+unknownDigest) }},
	{"an unsigned DS", "www.sub A", bogus, withNSEC, func(s *site) { s.stripSignature("sub DS") }},
	{"a DS for an unsigned zone", "www.sub A", bogus, withNSEC, func(s *site) { s.sub = signZone(s.t, s.sub.apex, "www A 192.0.2.66", leftUnsigned) }},
	{"150 iterations", "nothing A", secure, recipe{flags: []string{"-n", "-t", "150"}}, func(*site) {}},
	{"151 iterations", "nothing A", insecure, recipe{flags: []string{"-n", "-t", "151"}}, func(*site) {}},
	{"151 iterations, unsigned", "nothing A", bogus, recipe{flags: []string{"-n", "-t", "151"}}, func(s *site) { s.stripSignature("ANY NSEC3") }},
	{"a wildcard's NSEC under another name", "real.wild TXT", bogus, withNSEC, func(s *site) {
		s.lie("real.wild TXT", dns.RcodeSuccess, nil, append(s.set("@ SOA"), s.renamed(s.set("*.wild NSEC"), "real.wild")...))
	}},
}

// By default Unbound takes the SHA-1 digest here, which RFC 4509 section 3 says
// to ignore. So this one case goes to an Unbound with harden-algo-downgrade.
var digestDowngrade = dnssecCase{"a SHA-1 DS beside a wrong SHA-256", "www.sub A", bogus, withNSEC, func(s *site) {
	s.redelegate(s.sub.ds("-1") + signZone(s.t, s.sub.apex, "", withNSEC).ds("-2"))
}}

// denialCases are run for each way to deny.
func denialCases() (cases []dnssecCase) {
	deny := func(text string, rcode int, owners ...string) func(*site) {
		return func(s *site) {
			var proofs []dns.RR
			for _, owner := range owners {
				proofs = append(proofs, s.proofOf(owner)...)
			}
			s.lie(text, rcode, nil, dns.Dedup(proofs, nil))
		}
	}
	withoutProof := func(text string) func(*site) {
		return func(s *site) { s.edit(text, func(m *dns.Msg) { m.Ns = slices.DeleteFunc(m.Ns, isProof) }) }
	}
	for i, how := range []recipe{withNSEC, withNSEC3, withOptOut} {
		// In an opt-out span, anything unsigned could be a delegation's.
		unproved := map[bool]verdict{false: bogus, true: insecure}[how.bind]
		for _, c := range []dnssecCase{
			{"an unsigned address for a name that does not exist", "nothing A", unproved, how, func(s *site) { s.lie("nothing A", dns.RcodeSuccess, s.parse("nothing A 192.0.2.66"), nil) }},
			{"a signed child with no DS", "www.sub A", insecure, how, func(s *site) { s.redelegate("") }},
			{"a DS taken out", "www.sub A", bogus, how, func(s *site) { s.drop(s.selects("sub DS")) }},
			{"a DS denied by the child", "www.sub A", bogus, how, func(s *site) {
				s.lie("sub DS", dns.RcodeSuccess, nil, s.sub.proofOf("@"))
				s.sub.stripSignature("www A")
			}},
			{"a DS denied with a sibling's proof", "www.sub A", bogus, how, deny("sub DS", dns.RcodeSuccess, "www")},
			{"a name passed off as a delegation", "www A", bogus, how, func(s *site) {
				s.lie("www A", dns.RcodeSuccess, s.parse("www A 192.0.2.66"), s.parse("www NS ns.test."))
			}},
			{"NXDOMAIN with no proof", "nothing A", unproved, how, withoutProof("nothing A")},
			{"no data with no proof", "www TXT", bogus, how, withoutProof("www TXT")},
			{"unsigned proofs", "nothing A", bogus, how, func(s *site) { s.drop(func(rr dns.RR) bool { return isProof(rr) && isSignature(rr) }) }},
			{"a forged SOA", "www TXT", bogus, how, func(s *site) { s.forge("@ SOA", "evil.test. evil.test. 2 3600 600 86400 3600") }},
			{"a replayed NXDOMAIN", "www A", bogus, how, deny("www A", dns.RcodeNameError, "@", "ftp", "txt", "www")},
			{"a replayed denial of another type", "www A", bogus, how, deny("www A", dns.RcodeSuccess, "www")},
			{"a denial that hides a CNAME", "alias A", bogus, how, deny("alias A", dns.RcodeSuccess, "alias")},
			{"the parent denying a child's name", "www.sub A", bogus, how, deny("www.sub A", dns.RcodeNameError, "@", "sub", "www")},
			{"the parent denying a child's type", "sub SOA", bogus, how, deny("sub SOA", dns.RcodeSuccess, "sub")},
			{"a denial beneath a DNAME", "www.old A", bogus, how, deny("www.old A", dns.RcodeNameError, "@", "old", "www")},
			{"a wildcard without its proof", "x.wild A", bogus, how, withoutProof("x.wild A")},
			{"a wildcard in place of a real name", "real.wild A", bogus, how, func(s *site) {
				s.lie("real.wild A", dns.RcodeSuccess, s.renamed(s.set("*.wild A"), "real.wild"), pick(append(s.proofOf("*.wild"), s.proofOf("real.wild")...), isProof))
			}},
			{"a forged wildcard", "x.wild A", bogus, how, func(s *site) { s.forge("*.wild A", "192.0.2.66") }},
		} {
			c.what = fmt.Sprintf("%s (%s)", c.what, []string{"NSEC", "NSEC3", "opt-out"}[i])
			cases = append(cases, c)
		}
	}
	return cases
}
