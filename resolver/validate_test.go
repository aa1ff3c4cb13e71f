package resolver

import (
	"fmt"
	"net/netip"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/miekg/dns"

	"github.com/strongname/strongname/internal/sandbox"
	. "github.com/strongname/strongname/internal/testkit"
	"github.com/strongname/strongname/resolver/internal/dnswire"
)

// validate signs the root, has it vouch for bank.test, and turns validation on.
// It returns the strong form of bank.test.
func (f *fixture) validate(negative ...string) string {
	signer, bank := f.signBank()
	NoError(f.t, f.Zone.Add(signer.DS()))
	f.setDNSSEC(DNSSEC{Validate: true, TrustAnchors: []string{f.Sign(".").DS()}, NegativeAnchors: negative})
	return bank
}

func (f *fixture) setDNSSEC(options DNSSEC) {
	NoError(f.t, f.server.Reconfigure(Options{Addrs: f.server.Addrs()}, ForwarderOptions{
		Upstreams: []Upstream{udpUpstream(f.DNS.Addr)}, DNSSEC: options, TrustAD: TrustLoopback,
		Hosts: []Host{{"printer.lan", netip.MustParseAddr("127.0.0.9")}},
	}))
}

func TestPlainNamesAreValidatedFromTheRoot(t *testing.T) {
	f := newFixture(t)
	f.validate()
	NoError(t, f.Zone.Delegate("open.test"))
	f.Host("www.open.test", "A 127.0.0.11")
	f.expect("www.bank.test", dns.TypeA, genuine)
	Equal(t, "a denial without DO", len(f.expect("no.bank.test", dns.TypeA, "NXDOMAIN ad").Ns), 1)
	f.expect("www.open.test", dns.TypeA, "NOERROR; @ 300 A 127.0.0.11")
	f.expect("printer.lan", dns.TypeA, "NOERROR; @ 0 A 127.0.0.9")
	f.expect("1.0.0.10.in-addr.arpa", dns.TypePTR, "NXDOMAIN")

	query := new(dns.Msg).SetQuestion("www.bank.test.", dns.TypeA)
	Equal(t, "AD for a client that did not ask", f.send("udp", query).AuthenticatedData, false)
	Contains(t, summary(f.send("tcp", query.SetEdns0(dnswire.EDNSSize, true))), genuine, "RRSIG A")
	Contains(t, fmt.Sprint(f.send("tcp", query.SetQuestion("no.bank.test.", dns.TypeA)).Ns), "NSEC", "RRSIG")
}

func TestCDLiftsValidationOfAPlainNameForThatQueryAlone(t *testing.T) {
	f := newFixture(t)
	f.validate()
	f.Forge(func(reply *dns.Msg) {
		forgeWWW(reply)
		reply.AuthenticatedData = true
	})
	query := question("www.bank.test", dns.TypeA)
	query.CheckingDisabled = true
	for range 2 {
		Equal(t, "with CD", summary(f.send("udp", query)), forged)
		f.expect("www.bank.test", dns.TypeA, "SERVFAIL", "{6 ")
	}
}

func TestANegativeAnchorSparesPlainNamesOnly(t *testing.T) {
	f := newFixture(t)
	bank := f.validate("bank.test")
	f.Forge(forgeWWW)
	f.expect("www.bank.test", dns.TypeA, forged)
	f.expect("www."+bank, dns.TypeA, "SERVFAIL")
}

func TestAStrongNameWithNoAnchorIsValidatedFromTheRootButGetsNoAD(t *testing.T) {
	f := newFixture(t)
	f.validate()
	verified, absent := f.PublishRules("bank.test", "")+".bank.test", f.Serve("bank.test", Fingerprint(nil, 240), nil)+".bank.test"
	f.Host(absent, "A 127.0.0.12")
	f.Host("link.bank.test", "CNAME www."+verified+".")
	f.expect(absent, dns.TypeA, "NOERROR; @ 15 A 127.0.0.12", "best effort")
	f.Forge(forgeWWW)
	f.expect("www."+verified, dns.TypeA, "SERVFAIL", "{6 ")
	f.Forge(nil)
	f.expect("www."+verified, dns.TypeA, "NOERROR; @ 300 A 127.0.0.10")
	Contains(t, summary(f.ask("link.bank.test", dns.TypeA)), "NOERROR;", "127.0.0.10")
}

// The proof that a name does not exist is a record of its neighbour.
func TestAValidatedDenialHasNoRecordOfAStrongName(t *testing.T) {
	f := newFixture(t)
	f.validate()
	for prefix, passedOn := range map[string]bool{"ll--": true, "mm--": false} {
		neighbour := prefix + strings.TrimPrefix(sandbox.Label(Fingerprint(nil, 240)), "mm--") + ".bank.test."
		f.Host(strings.TrimSuffix(neighbour, "."), "A 127.0.0.66")
		reply := f.send("tcp", new(dns.Msg).SetQuestion(prefix[:2]+"z.bank.test.", dns.TypeA).SetEdns0(dnswire.EDNSSize, true))
		Equal(t, "denial", summary(reply), "NXDOMAIN ad")
		isNeighbours := func(rr dns.RR) bool { return dns.IsSubDomain(neighbour, rr.Header().Name) }
		Equal(t, "a record of "+neighbour, slices.ContainsFunc(reply.Ns, isNeighbours), passedOn)
	}
}

func TestTheBuiltInRootKeysApplyUnlessReplaced(t *testing.T) {
	// We cannot sign with the root's keys. But a validator that is shown one with no
	// signature complains of that only if the key is its anchor.
	for _, line := range strings.Split(string(Must(os.ReadFile("testdata/root.key"))), "\n")[1:3] {
		f := newFixture(t)
		f.validate()
		f.Forge(func(reply *dns.Msg) {
			if q := reply.Question[0]; q.Name == "." && q.Qtype == dns.TypeDNSKEY {
				reply.Answer = []dns.RR{Must(dns.NewRR(line))}
			}
		})
		f.expect("www.bank.test", dns.TypeA, "SERVFAIL", "no key of . matches")
		f.setDNSSEC(DNSSEC{Validate: true})
		f.expect("www.bank.test", dns.TypeA, "SERVFAIL", ". DNSKEY has no signature")
	}

	f := newFixture(t)
	f.validate()
	f.expect("www.bank.test", dns.TypeA, genuine)
	f.setDNSSEC(DNSSEC{Validate: true})
	f.expect("www.bank.test", dns.TypeA, "SERVFAIL", "no key of . matches")
	f.setDNSSEC(DNSSEC{Validate: true, TrustAnchors: []string{f.Sign("bank.test").Key.String()}})
	f.expect("www.bank.test", dns.TypeA, genuine)
	f.expect("ns.test", dns.TypeA, "SERVFAIL")
	f.setDNSSEC(DNSSEC{})
	f.expect("ns.test", dns.TypeA, "NOERROR; @ 300 A 127.0.0.1")
}

func TestAValidatedAnswerIsNeverStaleAndNoStaleOneHidesABogusOne(t *testing.T) {
	f := newFixture(t)
	f.validate()
	NoError(t, f.Zone.Delegate("open.test"))
	f.Host("www.open.test", "A 127.0.0.11")
	f.expect("www.bank.test", dns.TypeA, genuine)
	f.expect("www.open.test", dns.TypeA, "NOERROR; @ 300 A 127.0.0.11")
	f.clock.Add(400)
	f.Forge(stripSignatures)
	f.expect("www.open.test", dns.TypeA, "SERVFAIL")
	f.DNS.Close()
	f.expect("www.bank.test", dns.TypeA, "SERVFAIL")
	f.expect("www.open.test", dns.TypeA, "NOERROR; @ 30 A 127.0.0.11")
}

func TestAFlushForgetsKeys(t *testing.T) {
	f := newFixture(t)
	bank := f.validate()
	f.expect("www."+bank, dns.TypeA, genuine)
	Must(f.Zone.Sign("bank.test", sandbox.Signing{}))
	Must(f.server.forwarder.Flush("bank.test"))
	f.expect("www."+bank, dns.TypeA, "SERVFAIL", "no key of bank.test.")
}

func BenchmarkValidatedHit(b *testing.B) {
	f := newFixture(b)
	anchored, strong := "www."+f.validate(), "www."+f.PublishRules("bank.test", "")+".bank.test"
	for _, c := range []struct {
		what, owner string
		cd          bool
	}{{"plain", "www.bank.test", true}, {"validated", "www.bank.test", false}, {"strong", strong, true}, {"anchored", anchored, true}} {
		query := question(c.owner, dns.TypeA)
		query.CheckingDisabled = c.cd
		Equal(b, c.what+" has AD", f.send("udp", query).AuthenticatedData, c.what == "validated" || c.what == "anchored")
		h, packet, out := &handler{server: f.server}, Must(query.Pack()), make([]byte, 0, dnswire.EDNSSize)
		b.Run(c.what, func(b *testing.B) {
			b.ReportAllocs()
			for b.Loop() {
				h.handle(packet, out, localClient, f.server.forwarder.now())
			}
		})
	}
}
