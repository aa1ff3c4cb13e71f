package resolver

import (
	"fmt"
	"net/http"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/strongname/strongname/internal/sandbox"
	. "github.com/strongname/strongname/internal/testkit"
	"github.com/strongname/strongname/internal/testkit/authkit"
	"github.com/strongname/strongname/policy"
	"github.com/strongname/strongname/resolver/internal/cache"
	"github.com/strongname/strongname/resolver/internal/dnswire"
	"github.com/strongname/strongname/udf"
)

const pin = "ni:///sha-256;f4OxZX_x_FO5LcGBSKHWXfwtSx-j1ncoSt3SABJtkGk"

func TestTheStatusTable(t *testing.T) {
	f := newFixture(t)
	verified := f.PublishRules("example.test", "")
	f.Host("www.example.test", "A 127.0.0.1")
	const plain, asAsked = "NOERROR; @ 300 A 127.0.0.1", "NOERROR; @ %d A 127.0.0.66"
	for _, c := range []struct{ status, label, mandatory, compatible string }{
		{"verified", verified, plain, plain},
		{"unavailable", f.Serve("example.test", Fingerprint(nil, 240), nil), "SERVFAIL", fmt.Sprintf(asAsked, 15)},
		{"mismatch", f.Serve("example.test", Fingerprint([]byte("a"), 240), []byte("b")), "SERVFAIL", "SERVFAIL"},
		{"invalid", f.PublishRules("example.test", `"x": 1`), "SERVFAIL", "SERVFAIL"},
		{"weak", "mm--mddk-7n6a", "SERVFAIL", "SERVFAIL"},
		{"malformed", "mm--site", "NXDOMAIN", fmt.Sprintf(asAsked, 300)},
	} {
		mandatory, compatible := "www.example.test."+c.label, "www."+c.label+".example.test"
		NoError(t, f.Zone.Add(mandatory+". A 127.0.0.66", compatible+". A 127.0.0.66"))
		for _, spell := range []func(string) string{strings.ToUpper, strings.ToLower} {
			f.expect(spell(mandatory), dns.TypeA, c.mandatory, c.status+": ")
			f.expect(spell(compatible), dns.TypeA, c.compatible, c.status+": ")
		}
	}
	for _, asked := range f.Questions() {
		if labels := dns.SplitDomainName(asked.Name); strings.HasPrefix(labels[len(labels)-1], "mm--") {
			t.Errorf("%s was sent upstream", asked.Name)
		}
	}
}

func TestALabelThatIsNoFingerprintDoesNotSwitchOffOneThatIs(t *testing.T) {
	f := newFixture(t)
	strong := "mm--site." + f.PublishRules("example.test", "") + ".example.test"
	NoError(t, f.Zone.Add(strong+". A 127.0.0.66"))
	f.expect(strong, dns.TypeA, "SERVFAIL", "malformed")
}

func TestDiscoveryNeverSendsAMandatoryNameUpstream(t *testing.T) {
	f := newFixture(t)
	NoError(t, f.Zone.Add("_mmm-udf._tcp.example.test. SRV 0 0 1 host.test.mm--mddk-7n6a-727a-jzno-strx."))
	f.expect("example.test."+sandbox.Label(Fingerprint(nil, 240)), dns.TypeA, "SERVFAIL", "unavailable")
	Lacks(t, fmt.Sprint(f.Questions()), "mm--")
}

func TestAnUncheckedAnswerIsNeverServedOnceThePolicyIsKnown(t *testing.T) {
	f := newFixture(t)
	label := f.PublishRules("www.example.test", "")
	strong := "www." + label + ".example.test"
	f.Host("www.example.test", "A 127.0.0.1")
	NoError(t, f.Zone.Add(strong+". A 127.0.0.66"))
	f.expect(strong, dns.TypeA, "NOERROR; @ 15 A 127.0.0.66", "best effort")
	f.expect("www.example.test."+label, dns.TypeA, "NOERROR; @ 300 A 127.0.0.1")
	f.expect(strong, dns.TypeA, "NOERROR; @ 300 A 127.0.0.1", "verified")
}

func TestASearchSuffixDoesNotTurnARefusalIntoBestEffort(t *testing.T) {
	f := newFixture(t, func(s *settings) { s.SearchDomains = []string{"Corp.Test."} })
	label := f.Serve("corp.test", Fingerprint(nil, 240), nil)
	for stem, want := range map[string]string{
		"www.bank.test." + label:      "NXDOMAIN",
		"www." + label + ".bank.test": "NXDOMAIN",
		"www.bank.test.mm--typ0":      "NXDOMAIN",
		"www." + label:                "NOERROR; @ 15 A 127.0.0.66",
		"mm--site":                    "NOERROR; @ 300 A 127.0.0.66",
	} {
		NoError(t, f.Zone.Add(stem+".corp.test. A 127.0.0.66"))
		f.expect(stem+".corp.test", dns.TypeA, want)
	}
}

func TestASearchSuffixDoesNotGetRoundThePolicysRecords(t *testing.T) {
	f := newFixture(t, func(s *settings) { s.SearchDomains = []string{"shop.test"} })
	label := f.PublishRules("shop.test", `"dns": {"records": ["www.shop.test. A 127.0.0.1"]}`)
	f.Host("www.shop.test.shop.test", "A 127.0.0.66")
	f.Host("a.b.shop.test", "A 127.0.0.2")
	f.expect("www.shop.test."+label+".shop.test", dns.TypeA, "NXDOMAIN", "search domain")
	f.expect("a.b."+label+".shop.test", dns.TypeA, "NOERROR; @ 300 A 127.0.0.2")
}

func TestAnAliasOfAStrongNameIsCheckedLikeTheNameItself(t *testing.T) {
	f := newFixture(t)
	label := f.PublishRules("shop.test", `"dns": {"records": ["www.shop.test. A 127.0.0.1"]}`)
	good, bad := "www.shop.test."+label+".", f.Serve("shop.test", Fingerprint(nil, 240), []byte("x"))+".shop.test."
	NoError(t, f.Zone.Add("good.test. CNAME "+good, good+" A 127.0.0.66", "bad.test. CNAME "+bad, bad+" A 127.0.0.66",
		"loop.shop.test. CNAME loop."+label+".shop.test.", "site.test. CNAME mm--site.test.", "mm--site.test. A 127.0.0.2"))
	for range 2 { // a miss, then from the cache
		f.expect("good.test", dns.TypeA, "NOERROR; @ 300 CNAME "+good+"; "+good+" 300 A 127.0.0.1", "verified")
		f.expect("bad.test", dns.TypeA, "SERVFAIL", "mismatch")
		f.expect("loop.shop.test", dns.TypeA, "SERVFAIL", "loop")
		f.expect("site.test", dns.TypeA, "NOERROR; @ 300 CNAME mm--site.test.; mm--site.test. 300 A 127.0.0.2")
	}
	_, err := f.server.forwarder.LookupMX(t.Context(), "good.test")
	ErrorContains(t, err, "alias of a strong name")
	Equal(t, "places still held", len(f.server.plainPool)+len(f.server.strongPool), 0)
}

func TestStrayRecordsOfStrongNamesAreDropped(t *testing.T) {
	upstream := newMock(t, func(query *dns.Msg) *dns.Msg {
		reply := replyWith(dns.RcodeSuccess, address, "shop.test.mm--mddk-7n6a-727a-jzno-strx. A 127.0.0.66")(query)
		reply.Ns, reply.Extra = reply.Answer[1:], reply.Answer[1:]
		return reply
	})
	Lacks(t, newFixture(t, upstreams(upstream.addr)).expect("a.test", dns.TypeA, hasAddress).String(), "mm--")
}

func TestOnlyWhatThePolicyItselfSaysGetsAD(t *testing.T) {
	f := newFixture(t)
	label := f.PublishRules("example.test", `"tls": {"pins": ["`+pin+`"]},
		"dns": {"records": ["www.example.test. 60 A 127.0.0.1", "out.example.test. CNAME cdn.test."]}`)
	f.Host("www.example.test", "A 127.0.0.66", "AAAA ::66", `TXT "note"`)
	f.Host("cdn.test", "A 127.0.0.3")
	f.Host("_443._tcp.www.example.test", "TLSA 3 1 1 66")
	www := "www." + label + ".example.test"

	f.expect(www, dns.TypeA, "NOERROR ad; @ 60 A 127.0.0.1", "verified")
	Equal(t, "SOA of the denial", len(f.expect(www, dns.TypeAAAA, "NOERROR ad").Ns), 1)
	f.expect(www, dns.TypeTXT, `NOERROR; @ 300 TXT "note"`)
	f.expect("out.example.test."+label, dns.TypeA, "NOERROR; @ 300 CNAME cdn.test.; cdn.test. 300 A 127.0.0.3")
	f.expect("_443._tcp."+www, dns.TypeTLSA, "NOERROR ad; @ 300 TLSA 3 1 1 7f83b1657ff1fc53b92dc18148a1d65dfc2d4b1fa3d677284addd200126d9069")

	for _, c := range []struct{ ad, do, want bool }{{false, false, false}, {true, false, true}, {false, true, true}} {
		query := new(dns.Msg).SetQuestion(www+".", dns.TypeA).SetEdns0(dnswire.EDNSSize, c.do)
		query.AuthenticatedData = c.ad
		Equal(t, fmt.Sprintf("AD for %+v", c), f.send("udp", query).AuthenticatedData, c.want)
	}
}

func TestAnUpstreamCannotDenyOrAliasANameOfThePolicy(t *testing.T) {
	f := newFixture(t)
	label := f.PublishRules("example.test", `"dns": {"records": ["a.example.test. A 127.0.0.1", "b.example.test. A 127.0.0.1"]}`)
	NoError(t, f.Zone.Add("a.example.test. CNAME evil.test.", `evil.test. TXT "x"`))
	f.expect("a."+label+".example.test", dns.TypeTXT, "NOERROR")
	f.expect("b."+label+".example.test", dns.TypeTXT, "NOERROR")
}

func TestSignaturesAndStrayRecordsOfThePlainNameAreLeftOut(t *testing.T) {
	world := NewWorld(t)
	label := world.PublishRules("example.test", "")
	upstream := newMock(t, func(query *dns.Msg) *dns.Msg {
		if query.Question[0].Name != "www.example.test." {
			return world.Zone.Reply(query)
		}
		reply := replyWith(dns.RcodeSuccess, "@ 60 A 127.0.0.1", "@ 60 RRSIG A 13 3 60 20990101000000 20200101000000 1 example.test. AAAA",
			"@ 60 MX 1 mx.test.", "stray.test. 60 A 127.0.0.66", "www.example.test."+label+". 60 A 127.0.0.66")(query)
		reply.AuthenticatedData = true
		return reply
	})
	f := newFixture(t, upstreams(upstream.addr))
	for _, rrType := range []uint16{dns.TypeA, dns.TypeANY} {
		query := new(dns.Msg).SetQuestion("www.example.test."+label+".", rrType).SetEdns0(dnswire.EDNSSize, true)
		Equal(t, "reply", summary(f.send("udp", query)), "NOERROR; @ 60 A 127.0.0.1")
	}
}

func TestADenialIsPassedOnWithAnSOAAboveTheNameAsked(t *testing.T) {
	world := NewWorld(t)
	label := world.PublishRules("example.test", "")
	upstream := newMock(t, func(query *dns.Msg) *dns.Msg {
		reply := world.Zone.Reply(query)
		for _, soa := range reply.Ns {
			soa.Header().Name = "example.test."
		}
		return reply
	})
	f := newFixture(t, upstreams(upstream.addr))
	Equal(t, "mandatory", f.expect("no.example.test."+label, dns.TypeA, "NXDOMAIN", "verified").Ns[0].Header().Name, label+".")
	Equal(t, "compatible", f.expect("no."+label+".example.test", dns.TypeA, "NXDOMAIN").Ns[0].Header().Name, "example.test.")
}

func TestAMandatoryNameHasTheNullMX(t *testing.T) {
	const realMX = "NOERROR; @ 300 MX 10 mx.example.test."
	for answerMX, want := range map[bool]string{false: "NOERROR; @ 300 MX 0 .", true: realMX} {
		f := newFixture(t, func(s *settings) { s.AnswerMandatoryMX = answerMX })
		label := f.PublishRules("example.test", "")
		f.Host("example.test", "MX 10 mx.example.test.")
		f.expect("example.test."+label, dns.TypeMX, want)
		f.expect(label+".example.test", dns.TypeMX, realMX)
	}
}

func TestAnAnswerDoesNotOutliveItsPolicy(t *testing.T) {
	f := newFixture(t)
	end := time.Unix(f.clock.Load()+100, 0).Format(time.RFC3339)
	strong := f.PublishRules("example.test", `"not_after": "`+end+`"`) + ".example.test"
	f.Host("example.test", "A 127.0.0.1")
	f.expect(strong, dns.TypeA, "NOERROR; @ 100 A 127.0.0.1")
	f.clock.Add(100)
	if f.server.forwarder.cache.Get(Must(cache.NewKey(strong, dns.TypeA, 0)), f.server.forwarder.now()) != nil {
		t.Error("the answer is still cached")
	}
}

func TestStrongNamesHaveNoOtherClass(t *testing.T) {
	f := newFixture(t)
	query := question(f.PublishRules("example.test", "")+".example.test", dns.TypeA)
	query.Question[0].Qclass = dns.ClassANY
	Equal(t, "reply", summary(f.send("udp", query)), "REFUSED")
}

func TestASlowPolicyFetchDelaysNoOtherQuery(t *testing.T) {
	f := newFixture(t)
	slow, quick := f.PublishRules("slow.test", "")+".slow.test", f.PublishRules("quick.test", "")+".quick.test"
	f.Host("quick.test", "A 127.0.0.1")
	gate := make(chan struct{})
	release := sync.OnceFunc(func() { close(gate) })
	defer release()
	f.Intercept("slow.test", http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		<-gate
		_, _ = w.Write(Rules("slow.test", ""))
	}))
	conns := []*dns.Conn{f.dial("udp"), f.dial("tcp")}
	for _, conn := range conns {
		NoError(t, conn.WriteMsg(question(slow, dns.TypeA)))
		Eventually(t, "the fetch begins", func() bool { return f.Requests("slow.test") > 0 })
		for _, other := range []string{"quick.test", quick} {
			NoError(t, conn.WriteMsg(question(other, dns.TypeA)))
			Equal(t, "the next reply is for", Must(conn.ReadMsg()).Question[0].Name, other+".")
		}
	}
	release()
	for _, conn := range conns {
		Equal(t, "the last reply is for", Must(conn.ReadMsg()).Question[0].Name, slow+".")
	}
}

func TestCachedAnswersFollowAChangeOfRules(t *testing.T) {
	f, authority := newFixture(t), authkit.NewAuthority()
	strong := f.PublishAuthority("example.test", authority) + ".example.test"
	at := func(serial int) []byte {
		return authority.Sign(NumberedRules("example.test", serial, time.Hour, fmt.Sprintf(`"dns": {"records": ["example.test. A 127.0.0.%d"]}`, serial)), 0, 1)
	}
	f.PublishUpdate("example.test", authority, at(1))
	for range 3 {
		reply := f.ask(strong, dns.TypeA)
		Contains(t, summary(reply), "127.0.0.1")
		Equal(t, "the TTL is within the refresh period", reply.Answer[0].Header().Ttl < 100, true)
	}
	document := Must(Must(policy.Parse(policy.TypeAuthority, udf.SHA2, authority.Document())).WithUpdate(at(2)))
	NoError(t, f.server.checker.Import(t.Context(), "example.test", document))
	Contains(t, summary(f.ask(strong, dns.TypeA)), "127.0.0.2")
}

func TestAStrongNameThatNobodyCheckedIsNotSentUpstream(t *testing.T) {
	f := newFixture(t)
	k := Must(cache.NewKey(f.PublishRules("example.test", "")+".example.test", dns.TypeA, 0))
	Contains(t, f.server.forwarder.fetchAndWait(t.Context(), k, false).Reason().Text, "not checked")
	Equal(t, "questions", len(f.Questions()), 0)
}

func TestATrustedUpstreamsADIsNotRelayedForANameWithThePrefix(t *testing.T) {
	f := newFixture(t, upstreams(newMock(t, validated).addr), func(s *settings) { s.TrustAD = TrustLoopback })
	f.expect("site.test", dns.TypeA, "NOERROR ad; "+address)
	f.expect("mm--site.test", dns.TypeA, hasAddress)
}
