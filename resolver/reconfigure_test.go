package resolver

import (
	"fmt"
	"net"
	"net/netip"
	"os"
	"path/filepath"
	"sync"
	"testing"

	"github.com/miekg/dns"

	"github.com/strongname/strongname/internal/sandbox"
	. "github.com/strongname/strongname/internal/testkit"
)

func TestNoQueryIsLostWhileTheSettingsChange(t *testing.T) {
	mocks := []*mock{newMock(t, replyWith(dns.RcodeSuccess, address)), newMock(t, replyWith(dns.RcodeSuccess, address))}
	f := newFixture(t, upstreams(mocks[0].addr))
	var clients sync.WaitGroup
	for c, network := range []string{"udp", "udp", "tcp"} {
		conn := f.dial(network)
		clients.Go(func() {
			for i := range 200 {
				Equal(t, "write", conn.WriteMsg(question(fmt.Sprintf("h%d.%d.test", i%50, c), dns.TypeA)), nil)
				Equal(t, "reply", summary(Must(conn.ReadMsg())), hasAddress)
			}
		})
	}
	for i := range 100 {
		NoError(t, f.reconfigure(upstreams(mocks[i%2].addr), func(s *settings) { s.CacheBytes = 1 << (14 + i%8) }))
	}
	clients.Wait()
}

func TestAnAddressThatIsDroppedStillAnswersWhatItHasRead(t *testing.T) {
	gate := make(chan struct{})
	f := newFixture(t, upstreams(newMock(t, func(query *dns.Msg) *dns.Msg {
		<-gate
		return replyWith(dns.RcodeSuccess, address)(query)
	}).addr))
	old, conn := f.server.Addrs()[0], f.dial("udp")
	NoError(t, conn.WriteMsg(question("a.test", dns.TypeA)))
	Eventually(t, "it is waiting", func() bool { return len(f.server.plainPool) == 1 })

	NoError(t, f.reconfigure(func(s *settings) { s.Addrs = []netip.AddrPort{old, anyLoopbackPort} }))
	added := f.server.Addrs()[1]
	NoError(t, f.reconfigure(func(s *settings) { s.Addrs = []netip.AddrPort{added} }))
	close(gate)
	Equal(t, "at the old address", summary(Must(conn.ReadMsg())), hasAddress)
	f.addr = added.String()
	f.expect("b.test", dns.TypeA, hasAddress)
	Eventually(t, "the old port is free", func() bool {
		free, err := net.ListenUDP("udp4", net.UDPAddrFromAddrPort(old))
		return err == nil && free.Close() == nil
	})
}

func TestAnUpstreamKeepsItsConnectionUnlessItsCAFileHasChanged(t *testing.T) {
	roots := filepath.Join(t.TempDir(), "roots.pem")
	write := func() {
		NoError(t, Must(sandbox.NewIdentity("dns.test", nil)).WritePEM(roots+".new", roots+".key"))
		NoError(t, os.Rename(roots+".new", roots))
	}
	write()
	upstream := Must(ParseUpstream("tls://127.0.0.1#dns.test#ca=" + roots))
	options := ForwarderOptions{Upstreams: []Upstream{upstream}}
	forwarder := Must(NewForwarder(options))
	first := forwarder.routing.Load().peers[upstream]
	for _, want := range []bool{true, false} {
		NoError(t, forwarder.Reconfigure(options))
		Equal(t, "the same peer", forwarder.routing.Load().peers[upstream] == first, want)
		write()
	}
}

func TestBadSettingsChangeNothing(t *testing.T) {
	f := newFixture(t)
	f.Host("a.test", "A 127.0.0.1")
	for want, edit := range map[string]func(*settings){
		"would loop":    upstreams(f.server.Addrs()[0]),
		"bind":          func(s *settings) { s.Addrs = []netip.AddrPort{newMock(t, silence).addr} },
		"search domain": func(s *settings) { s.SearchDomains = []string{"a..b"} },
		"route for":     route("a..b", f.DNS.Addr),
	} {
		ErrorContains(t, f.reconfigure(hosts("a.test", "127.0.0.66"), edit), want)
		f.expect("a.test", dns.TypeA, "NOERROR; @ 300 A 127.0.0.1")
	}
}

func TestAChangeForgetsTheAnswersThatItBearsOnAndNoOthers(t *testing.T) {
	f := newFixture(t)
	label := f.PublishRules("a.test", "")
	f.Host("a.test", "A 127.0.0.1", "MX 10 mx.test.")
	f.Host("b.test", "A 127.0.0.2")
	NoError(t, f.Zone.Add("bank.test.mm--typ0.corp.test. A 127.0.0.66"))
	for _, owner := range []string{"a.test", "b.test", "a.test." + label} {
		f.ask(owner, dns.TypeA)
	}
	f.clock.Add(10)

	NoError(t, f.reconfigure(hosts("a.test", "192.0.2.7")))
	f.expect("a.test", dns.TypeA, "NOERROR; @ 0 A 192.0.2.7")
	f.expect("a.test."+label, dns.TypeA, "NOERROR; @ 0 A 192.0.2.7")

	f.expect("bank.test.mm--typ0.corp.test", dns.TypeA, "NOERROR; @ 300 A 127.0.0.66")
	NoError(t, f.reconfigure(func(s *settings) { s.SearchDomains = []string{"corp.test"} }))
	f.expect("bank.test.mm--typ0.corp.test", dns.TypeA, "NXDOMAIN")

	f.expect("a.test."+label, dns.TypeMX, "NOERROR; @ 300 MX 0 .")
	NoError(t, f.reconfigure(func(s *settings) { s.AnswerMandatoryMX = true }))
	f.expect("a.test."+label, dns.TypeMX, "NOERROR; @ 300 MX 10 mx.test.")

	f.expect("b.test", dns.TypeA, "NOERROR; @ 290 A 127.0.0.2")
	NoError(t, f.reconfigure(route("b.test", newMock(t, replyWith(dns.RcodeSuccess, address)).addr)))
	f.expect("b.test", dns.TypeA, hasAddress)
}

func TestFlushForgetsADomainInEveryForm(t *testing.T) {
	f := newFixture(t)
	label := f.PublishRules("shop.test", "")
	ttls := map[string]uint32{"www.shop.test": 300, "www.shop.test." + label: 300, "www." + label + ".shop.test": 300, "workshop.test": 290}
	f.Host("www.shop.test", "A 127.0.0.1")
	f.Host("workshop.test", "A 127.0.0.1")
	for owner := range ttls {
		f.ask(owner, dns.TypeA)
	}
	f.clock.Add(10)
	Equal(t, "those three, and the search for the policy", Must(f.server.forwarder.Flush("WWW.Shop.test.")) >= 3, true)
	for owner, ttl := range ttls {
		Equal(t, owner, f.ask(owner, dns.TypeA).Answer[0].Header().Ttl, ttl)
	}
	Must(f.server.forwarder.Flush("."))
	Equal(t, "left after a whole flush", Must(f.server.forwarder.Flush(".")), 0)
}

func TestAnAnswerAskedForBeforeAFlushIsNotKeptAfterIt(t *testing.T) {
	// The second takes the path of strong names, which stores its answers itself.
	for _, owner := range []string{"a.test", "mm--site.test"} {
		t.Run(owner, func(t *testing.T) {
			gate := make(chan struct{})
			upstream := newChanging(t, func(query *dns.Msg) *dns.Msg {
				<-gate
				return replyWith(dns.RcodeSuccess, address)(query)
			})
			f := newFixture(t, upstreams(upstream.addr))
			conn := f.dial("udp")
			NoError(t, conn.WriteMsg(question(owner, dns.TypeA)))
			Eventually(t, "it is asked", func() bool { return upstream.queries.Load() > 0 })
			Must(f.server.forwarder.Flush("."))
			close(gate)
			Must(conn.ReadMsg())
			upstream.set(replyWith(dns.RcodeSuccess, newAddress))
			f.expect(owner, dns.TypeA, "NOERROR; "+newAddress)
		})
	}
}
