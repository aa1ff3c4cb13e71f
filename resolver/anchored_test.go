package resolver

import (
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/strongname/strongname/internal/sandbox"
	. "github.com/strongname/strongname/internal/testkit"
	"github.com/strongname/strongname/internal/testkit/authkit"
	"github.com/strongname/strongname/policy"
	"github.com/strongname/strongname/resolver/internal/dnswire"
	"github.com/strongname/strongname/udf"
)

const (
	genuine = "NOERROR ad; @ 300 A 127.0.0.10"
	forged  = "NOERROR; @ 300 A 127.0.0.66"
)

var forgeWWW = sandbox.ForgedAddress("www.bank.test", "127.0.0.66")

// signBank signs bank.test, and returns its key and the strong form of that name.
func (f *fixture) signBank() (*sandbox.Signer, string) {
	signer := f.Sign("bank.test")
	label := f.Publish("bank.test", string(policy.TypeAnchor), signer.AnchorDocument())
	f.Host("www.bank.test", "A 127.0.0.10")
	return signer, label + ".bank.test"
}

func (f *fixture) expectRefusal(owner string, code uint16, reasonPart string) {
	f.t.Helper()
	for _, cd := range []bool{false, true} {
		query := question(owner, dns.TypeA)
		query.CheckingDisabled = cd
		reply := f.send("udp", query)
		Equal(f.t, owner, summary(reply), "SERVFAIL")
		Contains(f.t, fmt.Sprint(dnswire.ReasonIn(reply)), fmt.Sprintf("{%d ", code), reasonPart)
	}
}

func stripSignatures(reply *dns.Msg) {
	reply.Answer, reply.Ns = slices.DeleteFunc(reply.Answer, isProof), slices.DeleteFunc(reply.Ns, isProof)
}

// signedFor has www's signature end soon.
func signedFor(signer *sandbox.Signer, lifetime time.Duration) func(*dns.Msg) {
	end := uint32(time.Now().Add(lifetime).Unix())
	return func(reply *dns.Msg) {
		if len(reply.Answer) == 2 && reply.Answer[0].Header().Name == "www.bank.test." {
			reply.Answer = signer.Sign(reply.Answer[:1], func(sig *dns.RRSIG) { sig.Expiration = end })
		}
	}
}

func TestSecureAnswersPassUnderAnAnchorWithAD(t *testing.T) {
	f := newFixture(t)
	_, bank := f.signBank()
	f.Host("alias.bank.test", "CNAME www.bank.test.")
	f.Host("old.bank.test", "DNAME bank.test.")
	f.expect("www."+bank, dns.TypeA, genuine, "validated under its DNSSEC anchor")
	f.expect("www.bank.test."+strings.TrimSuffix(bank, ".bank.test"), dns.TypeA, genuine)
	for _, alias := range []string{"alias.", "www.old."} {
		f.expect(alias+bank, dns.TypeA, "NOERROR ad; @ 300 CNAME www.bank.test.; www.bank.test. 300 A 127.0.0.10")
	}
	f.expect("www."+bank, dns.TypeTXT, "NOERROR ad")
	Equal(t, "a denial's SOA", len(f.expect(`no\.such\032name.`+bank, dns.TypeA, "NXDOMAIN ad").Ns), 1)
	f.expect("www."+bank, dns.TypeRRSIG, "SERVFAIL")

	withDO := new(dns.Msg).SetQuestion("www."+bank+".", dns.TypeA).SetEdns0(dnswire.EDNSSize, true)
	Equal(t, "with DO, and no signature", summary(f.send("udp", withDO)), genuine)
	f.expect("www.bank.test", dns.TypeA, "NOERROR; @ 300 A 127.0.0.10")
}

func TestNothingElsePassesUnderAnAnchor(t *testing.T) {
	f := newFixture(t)
	signer, bank := f.signBank()
	NoError(t, f.Zone.Delegate("open.bank.test"))
	f.Host("www.open.bank.test", "A 127.0.0.66")
	f.Host("www.other.test", "A 127.0.0.66")
	f.Host("away.bank.test", "CNAME www.other.test.")
	f.Host("strong.bank.test", "CNAME www."+bank+".")
	f.expectRefusal("www.open."+bank, dns.ExtendedErrorCodeRRSIGsMissing, "unsigned")
	f.expectRefusal("away."+bank, dns.ExtendedErrorCodeDNSSECIndeterminate, "no anchor covers www.other.test.")
	f.expectRefusal("strong."+bank, dns.ExtendedErrorCodeDNSSECIndeterminate, "strong name")

	f.Forge(forgeWWW)
	f.expect("www.bank.test", dns.TypeA, forged) // and so it is in the cache
	f.expectRefusal("www."+bank, dns.ExtendedErrorCodeDNSBogus, "does not match")
	f.Forge(stripSignatures)
	f.expectRefusal("www."+bank, dns.ExtendedErrorCodeRRSIGsMissing, "no signature")
	f.Forge(signedFor(signer, -time.Minute))
	f.expectRefusal("www."+bank, dns.ExtendedErrorCodeSignatureExpired, "expired")
	f.Forge(nil)
	f.expect("www."+bank, dns.TypeA, genuine)
}

func TestAnAliasOfAnAnchoredNameIsValidatedToo(t *testing.T) {
	f := newFixture(t)
	_, bank := f.signBank()
	f.Host("link.test", "CNAME www."+bank+".")
	f.Forge(forgeWWW)
	f.expect("link.test", dns.TypeA, "SERVFAIL", "bogus")
}

func TestOneNamesAnchorSaysNothingOfAnothers(t *testing.T) {
	f := newFixture(t)
	_, bank := f.signBank()
	f.expect("www."+bank, dns.TypeTXT, "NOERROR ad")
	// An intruder signs the zone anew, and has a name of their own for it.
	_, intruders := f.signBank()
	f.expect("www."+intruders, dns.TypeA, genuine)
	f.expect("www."+bank, dns.TypeA, "SERVFAIL")
	both := strings.TrimSuffix(intruders, "bank.test") + bank
	f.expect("www."+both, dns.TypeA, "SERVFAIL")
}

func TestAnchorsBesideRecordsAndForPartOfADomain(t *testing.T) {
	f := newFixture(t)
	signer := f.Sign("bank.test")
	f.Host("www.bank.test", "A 127.0.0.10")
	f.Host("www.shop.test", "CNAME www.bank.test.")
	f.Host("plain.shop.test", "A 127.0.0.11")
	rules := fmt.Appendf(nil, `{"version": 1, "domains": ["bank.test", "shop.test"], "dns": {"anchors": [%q], "records": [
		"own.bank.test. A 127.0.0.12", "out.bank.test. CNAME plain.shop.test.", "in.shop.test. CNAME www.bank.test."]}}`, signer.DS())
	bank, shop := f.Publish("bank.test", RulesType, rules)+".bank.test", f.Publish("shop.test", RulesType, rules)+".shop.test"
	const viaAlias = "; @ 300 CNAME www.bank.test.; www.bank.test. 300 A 127.0.0.10"

	f.Forge(forgeWWW)
	f.expectRefusal("in."+shop, dns.ExtendedErrorCodeDNSBogus, "does not match")
	f.expectRefusal("www."+shop, dns.ExtendedErrorCodeDNSBogus, "does not match")
	f.Forge(nil)
	f.expect("in."+shop, dns.TypeA, "NOERROR ad"+viaAlias)
	f.expect("www."+shop, dns.TypeA, "NOERROR"+viaAlias)
	f.expect("plain."+shop, dns.TypeA, "NOERROR; @ 300 A 127.0.0.11")
	f.expect("own."+bank, dns.TypeA, "NOERROR ad; @ 300 A 127.0.0.12")
	f.expect("own."+bank, dns.TypeTXT, "NOERROR ad")
	f.Host("link.shop.test", "CNAME own.bank.test.")
	f.Host("own.bank.test", "A 127.0.0.66")
	f.expect("link."+shop, dns.TypeA, "NOERROR; @ 300 CNAME own.bank.test.; own.bank.test. 300 A 127.0.0.12")
	f.Forge(func(reply *dns.Msg) {
		reply.Ns = slices.DeleteFunc(reply.Ns, func(rr dns.RR) bool { return rr.Header().Rrtype == dns.TypeSOA })
	})
	f.expect("in."+shop, dns.TypeAAAA, "NOERROR ad; @ 0 CNAME www.bank.test.")
	Equal(t, "a made-up SOA", len(f.expect("own."+bank, dns.TypeSRV, "NOERROR ad").Ns), 0)
	f.expectRefusal("out."+bank, dns.ExtendedErrorCodeDNSSECIndeterminate, "no anchor covers")
}

func TestAnotherLabelCannotGetRoundAnAnchor(t *testing.T) {
	f := newFixture(t)
	_, bank := f.signBank()
	with := func(record string) string {
		return "www." + f.PublishRules("bank.test", `"dns": {"records": ["www.bank.test. `+record+`"]}`) + "." + bank
	}
	f.expect(with("A 127.0.0.66"), dns.TypeA, "SERVFAIL", "in common")
	f.expect(with("CNAME www.other.test."), dns.TypeA, "SERVFAIL", "in common")
	f.expect(with("A 127.0.0.10"), dns.TypeA, genuine)

	// The second anchor has only the alias's target beneath it, and the wrong key.
	f.Host("alias.bank.test", "CNAME www.bank.test.")
	wrong := f.PublishRules("bank.test", Must(sandbox.NewSigner("www.bank.test", sandbox.Signing{})).AnchorRule())
	f.expect("alias."+wrong+"."+bank, dns.TypeA, "SERVFAIL", "www.bank.test. has no DNSKEY")
}

func TestAnotherLabelCannotChangeTheZonesTLSARecords(t *testing.T) {
	f := newFixture(t)
	_, bank := f.signBank()
	owners, others := MailHost{Identity: Must(sandbox.NewIdentity("www", nil))}, MailHost{Identity: Must(sandbox.NewIdentity("www", nil))}
	f.Host("_443._tcp.www.bank.test", "TLSA "+owners.TLSA(3), "TLSA "+owners.TLSA(1))
	f.Host("_25._tcp.www.bank.test", "CNAME _443._tcp.www.bank.test.")
	for _, c := range [][3]string{
		{"_443", owners.PinRule(), "NOERROR ad; @"},
		{"_25", owners.PinRule(), "NOERROR ad; @"},
		{"_993", others.PinRule(), "NOERROR ad; @"},
		{"_443", others.PinRule(), "SERVFAIL"},
		{"_25", others.PinRule(), "SERVFAIL"},
		{"_443", `"dns": {"records": ["_443._tcp.www.bank.test. TLSA ` + owners.TLSA(1) + `"]}`, "SERVFAIL"},
		{"_25", `"dns": {"records": ["_25._tcp.www.bank.test. TXT hello"]}`, "SERVFAIL"},
	} {
		Contains(t, summary(f.ask(c[0]+"._tcp.www."+f.PublishRules("bank.test", c[1])+"."+bank, dns.TypeTLSA)), c[2])
	}
}

func TestAnNSECRecordIsNotDeniedUnderAnAnchor(t *testing.T) {
	f := newFixture(t)
	signer, bank := f.signBank()
	f.Forge(func(reply *dns.Msg) {
		if reply.Question[0].Qtype == dns.TypeNSEC {
			reply.Answer = signer.Sign([]dns.RR{Must(dns.NewRR("www.bank.test. NSEC bank.test. A RRSIG NSEC"))})
		}
	})
	f.expect("www."+bank, dns.TypeNSEC, "SERVFAIL", "{21 ")
}

func TestAChangeOfAnAuthoritysAnchorsTakesEffect(t *testing.T) {
	f, authority := newFixture(t), authkit.NewAuthority()
	signer, _ := f.signBank()
	strong := "www." + f.PublishAuthority("bank.test", authority) + ".bank.test"
	rules := func(serial int, s *sandbox.Signer) []byte {
		return authority.Sign(NumberedRules("bank.test", serial, time.Hour, s.AnchorRule()), 0, 1)
	}
	f.PublishUpdate("bank.test", authority, rules(1, signer))
	for range 2 {
		Contains(t, summary(f.ask(strong, dns.TypeA)), "NOERROR ad")
	}
	next := rules(2, Must(sandbox.NewSigner("bank.test", sandbox.Signing{})))
	NoError(t, f.server.checker.Import(t.Context(), "bank.test", Must(Must(policy.Parse(policy.TypeAuthority, udf.SHA2, authority.Document())).WithUpdate(next))))
	f.expectRefusal(strong, dns.ExtendedErrorCodeDNSKEYMissing, "no key of bank.test.")
}

func TestAValidatedAnswerIsCachedUntilItsSignatureEnds(t *testing.T) {
	f := newFixture(t)
	signer, bank := f.signBank()
	f.Forge(signedFor(signer, 100*time.Second))
	Contains(t, summary(f.ask("www."+bank, dns.TypeA)), "NOERROR ad")
	asked := len(f.Questions())
	f.clock.Add(50)
	Contains(t, summary(f.ask("www."+bank, dns.TypeA)), "NOERROR ad")
	Equal(t, "questions for a hit", len(f.Questions()), asked)
	f.clock.Add(45)
	f.ask("www."+bank, dns.TypeA) // a prefetch, which gets the same signature
	f.clock.Add(120)
	f.expectRefusal("www."+bank, dns.ExtendedErrorCodeSignatureExpired, "expired")
}

func TestNeitherStaleDataNorHostsNorRoutesNorADGetPastAnAnchor(t *testing.T) {
	var f *fixture
	var lying atomic.Bool
	ready := make(chan struct{})
	routed := newMock(t, func(query *dns.Msg) *dns.Msg {
		<-ready
		reply := f.Zone.Reply(query)
		if reply.AuthenticatedData = true; lying.Load() {
			forgeWWW(reply)
		}
		return reply
	})
	f = newFixture(t, func(s *settings) {
		s.TrustAD, s.Routes = TrustLoopback, []Route{{"www.bank.test", []Upstream{udpUpstream(routed.addr)}}}
		s.Hosts = []Host{{"host.bank.test", netip.MustParseAddr("127.0.0.66")}}
		s.DNSSEC = DNSSEC{NegativeAnchors: []string{"bank.test"}}
	})
	close(ready)
	_, bank := f.signBank()
	f.expect("host."+bank, dns.TypeA, "NXDOMAIN ad")
	lying.Store(true)
	f.expect("www.bank.test", dns.TypeA, "NOERROR ad; @ 300 A 127.0.0.66")
	f.expectRefusal("www."+bank, dns.ExtendedErrorCodeDNSBogus, "does not match")

	f.Host("ftp.bank.test", "A 127.0.0.10")
	f.expect("ftp."+bank, dns.TypeA, genuine)
	f.ask("ftp.bank.test", dns.TypeA)
	f.DNS.Close()
	f.clock.Add(400)
	f.expect("ftp.bank.test", dns.TypeA, "NOERROR; @ 30 A 127.0.0.10")
	f.expectRefusal("ftp."+bank, dns.ExtendedErrorCodeNetworkError, "unanswered")
}
