package resolver

import (
	"fmt"
	"net/netip"
	"strings"
	"testing"

	"github.com/miekg/dns"

	. "github.com/strongname/strongname/internal/testkit"
	"github.com/strongname/strongname/resolver/internal/cache"
)

func TestTheHostsFileSpeaksForAddressesAndNothingElse(t *testing.T) {
	f := newFixture(t, hosts("nas.test", "192.0.2.7", "nas", "192.0.2.7", "nas.test", "2001:db8::7", "nas.test", "192.0.2.7", "ads.test", "0.0.0.0", "localhost", "192.0.2.9"))
	f.Host("nas.test", "A 127.0.0.66", "MX 10 mx.test.", "HTTPS 1 . ipv4hint=127.0.0.66")
	f.expect("nas.test", dns.TypeA, "NOERROR; @ 0 A 192.0.2.7")
	f.expect("nas.test", dns.TypeAAAA, "NOERROR; @ 0 AAAA 2001:db8::7")
	f.expect("nas.test", dns.TypeHTTPS, "NOERROR")
	f.expect("nas", dns.TypeMX, "NOERROR")
	f.expect("7.2.0.192.in-addr.arpa", dns.TypePTR, "NOERROR; @ 0 PTR nas.test.")
	f.expect("0.0.0.0.in-addr.arpa", dns.TypePTR, "NXDOMAIN")
	f.expect("localhost", dns.TypeA, "NOERROR; @ 0 A 127.0.0.1")
	Equal(t, "questions so far", len(f.Questions()), 0)
	f.expect("nas.test", dns.TypeMX, "NOERROR; @ 300 MX 10 mx.test.")
	f.expect("nas", dns.TypeDS, "NXDOMAIN")
}

func TestLocalAndPrivateNamesStayOffPublicUpstreams(t *testing.T) {
	f := newFixture(t)
	f.expect("app.localhost", dns.TypeAAAA, "NOERROR; @ 0 AAAA ::1")
	f.expect("localhost", dns.TypeMX, "NOERROR")
	f.expect("_dns.resolver.arpa", dns.TypeSVCB, "NOERROR")
	f.expect("printer.local", dns.TypeA, "NXDOMAIN")
	f.expect("local", dns.TypeSOA, "NXDOMAIN")
	f.expect("0.127.in-addr.arpa", dns.TypePTR, "NOERROR")
	f.expect("10.in-addr.arpa", dns.TypePTR, "NOERROR")
	for _, addr := range []netip.Addr{netip.MustParseAddr("127.0.0.1"), netip.IPv6Loopback()} {
		f.expect(reverseName(addr), dns.TypePTR, "NOERROR; @ 0 PTR localhost.")
	}
	for _, addr := range strings.Fields("10.1.2.3 172.16.0.1 172.31.9.9 192.168.1.1 169.254.1.1 100.64.0.1 100.127.0.1 127.0.0.2 fd00::1 fe80::1") {
		Equal(t, "SOAs for "+addr, len(f.expect(reverseName(netip.MustParseAddr(addr)), dns.TypePTR, "NXDOMAIN").Ns), 1)
	}
	Equal(t, "questions so far", len(f.Questions()), 0)
	for _, addr := range strings.Fields("172.32.0.1 100.128.0.1 110.0.0.1") {
		f.ask(reverseName(netip.MustParseAddr(addr)), dns.TypePTR)
	}
	f.ask("home.arpa", dns.TypeDS)
	Equal(t, "public questions", len(f.Questions()), 4)
}

func TestPrivateZonesGoToTheDefaultUpstreamsOnAPrivateNetwork(t *testing.T) {
	router, public := Must(ParseUpstream("192.168.1.1")), Must(ParseUpstream("192.0.2.53"))
	forwarder := Must(NewForwarder(ForwarderOptions{Upstreams: []Upstream{public, router}}))
	for owner, want := range map[string]string{"9.1.168.192.in-addr.arpa": "[192.168.1.1:53]", "nas.home.arpa": "[192.168.1.1:53]", "a.onion": "[]"} {
		_, peers := forwarder.route(Must(cache.NewKey(owner, dns.TypePTR, 0)))
		Equal(t, owner, fmt.Sprint(peers), want)
	}
}

func TestTheLongestRouteWinsAndNeverFallsToTheDefault(t *testing.T) {
	vpn, lab := newChanging(t, replyWith(dns.RcodeSuccess, address)), newMock(t, replyWith(dns.RcodeSuccess, newAddress))
	f := newFixture(t, route("corp.test", vpn.addr), route("lab.corp.test", lab.addr), route("10.in-addr.arpa", vpn.addr), route("localhost", vpn.addr))
	f.expect("corp.test", dns.TypeA, hasAddress)
	f.expect("a.lab.corp.test", dns.TypeA, "NOERROR; "+newAddress)
	f.expect("lab.corp.test", dns.TypeDS, hasAddress)
	f.expect("1.0.0.10.in-addr.arpa", dns.TypePTR, hasAddress)
	f.expect("localhost", dns.TypeA, "NOERROR; @ 0 A 127.0.0.1")
	vpn.set(failing)
	f.expect("b.corp.test", dns.TypeA, "SERVFAIL")
	Equal(t, "questions to the default", len(f.Questions()), 0)
	f.expect("notcorp.test", dns.TypeA, "NXDOMAIN")
}

func TestANameThatIsForwardedAsAskedTakesItsPlainNamesRoute(t *testing.T) {
	f := newFixture(t, route("corp.example.test", newMock(t, replyWith(dns.RcodeSuccess, address)).addr))
	f.expect("host.corp.mm--site.example.test", dns.TypeA, hasAddress)
}

func TestADeadRouteCannotStarveOtherNames(t *testing.T) {
	t.Parallel()
	vpn := newChanging(t, replyWith(dns.RcodeSuccess, address))
	f := newFixture(t, route("corp.test", vpn.addr))
	f.Host("a.test", "A 127.0.0.1")
	f.ask("old.corp.test", dns.TypeA)
	f.clock.Add(100)
	vpn.set(silence)
	f.expect("lost.corp.test", dns.TypeA, "SERVFAIL", "no reply in time")
	fill := func() {
		for range maxPending / 2 {
			f.server.plainPool <- struct{}{}
		}
	}
	fill()
	f.expect("new.corp.test", dns.TypeA, "SERVFAIL", "too many queries")
	f.expect("old.corp.test", dns.TypeA, hasStaleAddress)
	f.expect("a.test", dns.TypeA, "NOERROR; @ 300 A 127.0.0.1")
	fill()
	f.expect("localhost", dns.TypeA, "NOERROR; @ 0 A 127.0.0.1")
}

func TestBadRoutesAreRefused(t *testing.T) {
	some := []Upstream{Must(ParseUpstream("192.0.2.1"))}
	for want, routes := range map[string][]Route{
		"no upstream": {{"a.test", nil}},
		"two routes":  {{"a.test", some}, {"A.test.", some}},
		"plain name":  {{"a.test.mm--mddk-7n6a-727a-jzno-strx", some}},
		"empty label": {{"a..test", some}},
	} {
		_, err := NewForwarder(ForwarderOptions{Routes: routes})
		ErrorContains(t, err, "route for", want)
	}
}

func TestNeitherHostsNorRoutesGiveAStrongNameAnUncheckedAnswer(t *testing.T) {
	f := newFixture(t)
	tampered := f.Serve("shop.test", Fingerprint([]byte("a"), 240), []byte("b"))
	absent := f.Serve("shop.test", Fingerprint(nil, 240), nil)
	good := f.PublishRules("shop.test", `"dns": {"records": ["www.shop.test. A 127.0.0.1"]}`)
	want := map[string]string{
		"www.shop.test." + tampered: "SERVFAIL", "www." + tampered + ".shop.test": "SERVFAIL", "www.shop.test." + absent: "SERVFAIL",
		"www." + absent + ".shop.test": "NXDOMAIN", "www.shop.test." + good: "NOERROR ad; @ 300 A 127.0.0.1",
	}
	entries := []string{"www.shop.test", "127.0.0.66", "nas.shop.test", "192.0.2.7"}
	for owner := range want {
		entries = append(entries, owner, "127.0.0.66")
	}
	NoError(t, f.reconfigure(hosts(entries...), route("shop.test", f.DNS.Addr)))
	for owner, summary := range want {
		f.expect(owner, dns.TypeA, summary)
	}
	f.expect("nas.shop.test."+good, dns.TypeA, "NOERROR; @ 0 A 192.0.2.7", "verified")
}

func TestTheHostsFileCannotHideAPolicyNorTheSearchForOneUndoTheFile(t *testing.T) {
	f := newFixture(t)
	tampered := f.Serve("shop.test", Fingerprint([]byte("a"), 240), []byte("b"))
	publisher := Must(f.server.forwarder.LookupSRV(t.Context(), "_mmm-udf._tcp.shop.test"))[0].Target
	NoError(t, f.reconfigure(hosts(publisher, "127.0.0.9"))) // where nothing listens
	f.expect("www."+tampered+".shop.test", dns.TypeA, "SERVFAIL", "mismatch")
	f.expect(publisher, dns.TypeA, "NOERROR; @ 0 A 127.0.0.9")
}

func TestAnAliasOfAStrongNameIsFetchedOnce(t *testing.T) {
	f := newFixture(t)
	NoError(t, f.Zone.Add("alias.test. CNAME "+f.PublishRules("shop.test", "")+".shop.test."))
	f.ask("alias.test", dns.TypeA)
	f.clock.Add(10)
	Equal(t, "TTL", f.ask("alias.test", dns.TypeA).Answer[0].Header().Ttl, 290)
}

func TestAnUpstreamsADNeverVouchesForAStrongName(t *testing.T) {
	world := NewWorld(t)
	absent, good := world.Serve("shop.test", Fingerprint(nil, 240), nil), world.PublishRules("shop.test", "")
	NoError(t, world.Zone.Add(absent+".shop.test. A 127.0.0.2", "alias.test. CNAME "+good+".shop.test."))
	f := newFixture(t, newTLSMock(t, func(query *dns.Msg) *dns.Msg {
		reply := world.Zone.Reply(query)
		reply.AuthenticatedData = true
		return reply
	}).use)
	for owner, want := range map[string]bool{"shop.test": true, absent + ".shop.test": false, good + ".shop.test": false, "alias.test": false} {
		reply := f.ask(owner, dns.TypeA)
		Equal(t, owner, fmt.Sprint(reply.Rcode, reply.AuthenticatedData), fmt.Sprint(dns.RcodeSuccess, want))
	}
}

func reverseName(addr netip.Addr) string { return Must(dns.ReverseAddr(addr.String())) }
