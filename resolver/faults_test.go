package resolver

import (
	"fmt"
	"net/netip"
	"runtime"
	"runtime/debug"
	"slices"
	"strings"
	"testing"

	"github.com/miekg/dns"

	. "github.com/strongname/strongname/internal/testkit"
	"github.com/strongname/strongname/resolver/internal/dnswire"
)

// Faults that other forwarders have shipped, one test for each.

func withoutEDNS(owner string, rrType uint16) *dns.Msg {
	return new(dns.Msg).SetQuestion(dns.Fqdn(owner), rrType)
}

// numbered returns records that differ in their %d.
func numbered(count int, format string) (lines []string) {
	for i := range count {
		lines = append(lines, fmt.Sprintf(format, i))
	}
	return lines
}

func answering(t *testing.T, lines ...string) *fixture {
	t.Helper()
	return newFixture(t, upstreams(newMock(t, replyWith(dns.RcodeSuccess, lines...)).addr))
}

// wireSize asks over UDP, and returns the reply's size too.
func (f *fixture) wireSize(query *dns.Msg) (*dns.Msg, int) {
	conn, reply := f.dial("udp"), new(dns.Msg)
	NoError(f.t, conn.WriteMsg(query))
	wire := Must(conn.ReadMsgHeader(nil))
	NoError(f.t, reply.Unpack(wire))
	return reply, len(wire)
}

func TestALargeSRVSetReachesAClientWithoutEDNSOverTCP(t *testing.T) {
	f, query := answering(t, numbered(80, "@ 60 SRV 0 0 1 host%d.test.")...), withoutEDNS("_x._tcp.a.test", dns.TypeSRV)
	Equal(t, "over UDP", summary(f.send("udp", query)), "NOERROR tc")
	Equal(t, "records over TCP", len(f.send("tcp", query).Answer), 80)
}

func TestAnAnswerOverTheClientsBufferGetsTCAndNeverSilence(t *testing.T) {
	f := answering(t, numbered(74, "@ 60 A 127.0.0.%d")...) // 1,219 bytes
	Equal(t, "at 1200", summary(f.send("udp", withoutEDNS("a.test", dns.TypeA).SetEdns0(1200, false))), "NOERROR tc")
	Equal(t, "records at 1232", len(f.ask("a.test", dns.TypeA).Answer), 74)
}

func TestATruncatedReplyStillParses(t *testing.T) {
	f := answering(t, numbered(5, `@ 60 TXT "%d`+strings.Repeat("x", 150)+`"`)...)
	conn := f.dial("udp")
	NoError(t, conn.WriteMsg(withoutEDNS("a.test", dns.TypeTXT)))
	Equal(t, "reply, with counts that match", summary(Must(dnswire.Unpack(Must(conn.ReadMsgHeader(nil))))), "NOERROR tc")
}

func TestUpstreamsAreOfferedAUsefulSizeWhateverTheClientOffers(t *testing.T) {
	upstream := newMock(t, func(query *dns.Msg) *dns.Msg {
		return replyWith(dns.RcodeSuccess, fmt.Sprintf("@ 60 TXT %d", query.IsEdns0().UDPSize()))(query)
	})
	reply := newFixture(t, upstreams(upstream.addr)).send("udp", withoutEDNS("a.test", dns.TypeTXT))
	Equal(t, "size", summary(reply), `NOERROR; @ 60 TXT "1232"`)
}

func TestAnAnswerThatFits512OnlyCompressedIsCompressed(t *testing.T) {
	reply, size := answering(t, numbered(28, "@ 60 A 127.0.0.%d")...).wireSize(withoutEDNS("some-long-name.example.test", dns.TypeA))
	Equal(t, "records, within 512 bytes", fmt.Sprint(len(reply.Answer), size <= 512), "28 true")
}

func TestACachedAnswerIsNeverSentWholeToAClientWithLessRoom(t *testing.T) {
	a, b, c := strings.Repeat("a", 63)+"."+strings.Repeat("d", 63), strings.Repeat("b", 63)+"."+strings.Repeat("e", 63), strings.Repeat("c", 63)+"."+strings.Repeat("f", 63)
	f := answering(t, append([]string{"@ 60 CNAME " + a + ".", a + ". 60 CNAME " + b + ".", b + ". 60 CNAME " + c + "."}, numbered(9, c+". 60 A 127.0.0.%d")...)...)
	Equal(t, "records with EDNS", len(f.ask("a.test", dns.TypeA).Answer), 12)
	reply, size := f.wireSize(withoutEDNS("a.test", dns.TypeA))
	Equal(t, "without", fmt.Sprint(summary(reply), " ", size <= 512), "NOERROR tc true")
}

func TestTheQuestionIsEchoedByteForByte(t *testing.T) {
	f := answering(t, address)
	for _, owner := range []string{"wWw.ExAmPlE.test.", "WWW.example.TEST.", "LocalHost."} { // a miss, a hit, our own
		Equal(t, "question", f.ask(owner, dns.TypeA).Question[0].Name, owner)
	}
}

func TestEveryRuleMatchesInAnyCase(t *testing.T) {
	vpn := newMock(t, replyWith(dns.RcodeSuccess, address))
	f := newFixture(t, route("Corp.Test", vpn.addr), hosts("NAS.lan", "192.0.2.7"))
	Contains(t, summary(f.ask("www.cORP.tEST", dns.TypeA)), "A 127.0.0.1")
	f.expect("nas.LAN", dns.TypeA, "NOERROR; @ 0 A 192.0.2.7")
	f.expect("1.0.0.10.IN-ADDR.ARPA", dns.TypePTR, "NXDOMAIN")
	f.expect("a.test.MM--typo", dns.TypeA, "NXDOMAIN", "malformed")
	Equal(t, "questions to the default upstream", len(f.Questions()), 0)
}

func TestAnAnswerFetchedWithCDIsNotGivenWithout(t *testing.T) {
	validating := newMock(t, func(query *dns.Msg) *dns.Msg {
		if query.CheckingDisabled {
			return replyWith(dns.RcodeSuccess, address)(query)
		}
		return replyWith(dns.RcodeServerFailure)(query)
	})
	f, query := newFixture(t, upstreams(validating.addr)), question("bogus.test", dns.TypeA)
	query.CheckingDisabled = true
	Equal(t, "with CD", summary(f.send("udp", query)), hasAddress)
	f.expect("bogus.test", dns.TypeA, "SERVFAIL")
}

func TestTheCacheIsKeyedOnTheQuerysDOEvenIfTheUpstreamDropsIt(t *testing.T) {
	upstream := newMock(t, func(query *dns.Msg) *dns.Msg {
		return replyWith(dns.RcodeSuccess, fmt.Sprint("@ 60 TXT ", query.IsEdns0().Do()))(query).SetEdns0(dnswire.EDNSSize, false)
	})
	f := newFixture(t, upstreams(upstream.addr))
	for _, do := range []bool{true, false, true} {
		reply := f.send("udp", withoutEDNS("a.test", dns.TypeTXT).SetEdns0(dnswire.EDNSSize, do))
		Equal(t, "reply and its DO", fmt.Sprint(summary(reply), " ", reply.IsEdns0().Do()), fmt.Sprintf(`NOERROR; @ 60 TXT "%v" %[1]v`, do))
	}
	Equal(t, "queries", upstream.queries.Load(), 2)
}

// validated is an upstream that sets AD as RFC 6840 says.
func validated(query *dns.Msg) *dns.Msg {
	reply := replyWith(dns.RcodeSuccess, address)(query)
	reply.AuthenticatedData = query.AuthenticatedData || query.IsEdns0().Do()
	return reply
}

func TestDOAloneEarnsAD(t *testing.T) {
	f := newFixture(t, newTLSMock(t, validated).use)
	Equal(t, "AD", f.send("udp", withoutEDNS("a.test", dns.TypeA).SetEdns0(dnswire.EDNSSize, true)).AuthenticatedData, true)
}

func TestADIsRelayedOnlyFromATrustedPath(t *testing.T) {
	plain, encrypted := upstreams(newMock(t, validated).addr), newTLSMock(t, validated).use
	for trust, want := range map[Trust]string{TrustEncrypted: "[false true]", TrustLoopback: "[true true]", TrustNone: "[false false]"} {
		var got []bool
		for _, path := range []func(*settings){plain, encrypted} {
			f := newFixture(t, path, func(s *settings) { s.TrustAD = trust })
			got = append(got, f.send("udp", withoutEDNS("a.test", dns.TypeA).SetEdns0(dnswire.EDNSSize, true)).AuthenticatedData)
		}
		Equal(t, fmt.Sprint("AD over UDP and over TLS with trust ", trust), fmt.Sprint(got), want)
	}
}

// TestADGoesOnlyToAClientThatAsksAsGlibcDoesWithTrustAD sets AD in a query only with "options trust-ad".
func TestADGoesOnlyToAClientThatAsksAsGlibcDoesWithTrustAD(t *testing.T) {
	f := newFixture(t, newTLSMock(t, validated).use)
	for _, asks := range []bool{false, true, false} { // the first fills the cache for both
		query := withoutEDNS("a.test", dns.TypeSSHFP).SetEdns0(dnswire.EDNSSize, false)
		query.AuthenticatedData = asks
		Equal(t, "AD", f.send("udp", query).AuthenticatedData, asks)
	}
}

func TestAReplyToAnotherQuestionIsRefusedOnEveryPath(t *testing.T) {
	t.Parallel()
	other := func(query *dns.Msg) *dns.Msg {
		reply := replyWith(dns.RcodeSuccess, address)(query)
		reply.Question[0].Name = "a.test."
		return reply
	}
	plain := newMock(t, other).addr
	for name, path := range map[string]func(*settings){
		"udp": upstreams(plain),
		"tcp": func(s *settings) { s.Upstreams = []Upstream{Must(ParseUpstream("tcp://" + plain.String()))} },
		"tls": newTLSMock(t, other).use,
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			f := newFixture(t, path)
			f.expect("a.test", dns.TypeA, hasAddress)
			f.expect("b.test", dns.TypeA, "SERVFAIL")
		})
	}
}

func isPortableBuild() bool {
	info, _ := debug.ReadBuildInfo()
	return slices.ContainsFunc(info.Settings, func(s debug.BuildSetting) bool { return s.Key == "-tags" && strings.Contains(s.Value, "portable") })
}

func TestRepliesComeFromTheAddressAsked(t *testing.T) {
	if runtime.GOOS != "linux" || isPortableBuild() {
		t.Skip("the portable sockets leave the source to the system")
	}
	f := newFixture(t, func(s *settings) { s.Addrs = []netip.AddrPort{netip.MustParseAddrPort("0.0.0.0:0")} })
	strong := f.PublishRules("example.test", "") + ".example.test"
	f.Host("example.test", "A 127.0.0.1")
	// The client's socket is connected, and so takes no reply from another address.
	f.addr = fmt.Sprint("127.0.0.2:", f.server.Addrs()[0].Port())
	for _, owner := range []string{"example.test", "example.test", strong} {
		f.expect(owner, dns.TypeA, "NOERROR; @ 300 A 127.0.0.1")
	}
}

// TestASearchSuffixThatWeAnswerOurselvesGivesNoErrorCode gives up its search list at any rcode but these two.
func TestASearchSuffixThatWeAnswerOurselvesGivesNoErrorCode(t *testing.T) {
	f := newFixture(t, hosts("nas", "192.0.2.7"), func(s *settings) { s.SearchDomains = []string{"corp.test"} })
	for _, owner := range []string{"www.home.arpa", "www.invalid", "www.onion", "nas", "bank.test.mm--typ0.corp.test"} {
		for _, rrType := range []uint16{dns.TypeA, dns.TypeAAAA} {
			if rcode := f.ask(owner, rrType).Rcode; !slices.Contains([]int{dns.RcodeSuccess, dns.RcodeNameError}, rcode) {
				t.Errorf("%s: %s", owner, dns.RcodeToString[rcode])
			}
		}
	}
}

func TestAAAAForALocalNameWithOnlyAIsNODATA(t *testing.T) {
	newFixture(t, hosts("nas.lan", "192.0.2.7")).expect("nas.lan", dns.TypeAAAA, "NOERROR")
}

func TestADenialIsCachedForTheSmallerOfTTLAndMinimumAndCountsDown(t *testing.T) {
	upstream := newMock(t, replyWith(dns.RcodeNameError, "test. 100 SOA . . 1 1 1 1 1800"))
	f := newFixture(t, upstreams(upstream.addr))
	for _, c := range []struct{ wait, ttl, queries int64 }{{0, 100, 1}, {60, 40, 1}, {40, 100, 2}} {
		f.clock.Add(c.wait)
		Equal(t, "TTL", int64(f.expect("a.test", dns.TypeA, "NXDOMAIN").Ns[0].Header().Ttl), c.ttl)
		Equal(t, "queries", int64(upstream.queries.Load()), c.queries)
	}
}

func TestAStreamIsReusedAndRedialledWhenThePeerHasClosedIt(t *testing.T) {
	upstream := newTLSMock(t, replyWith(dns.RcodeSuccess, address))
	f := newFixture(t, upstream.use)
	for round := range 3 {
		for i := range 5 {
			f.expect(fmt.Sprintf("h%d.%d.test", i, round), dns.TypeA, hasAddress)
		}
		Equal(t, "connections", upstream.hangUp(), round+1)
	}
}
