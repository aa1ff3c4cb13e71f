package local

import (
	"fmt"
	"net/netip"
	"testing"

	"github.com/miekg/dns"

	. "github.com/strongname/strongname/internal/testkit"
	"github.com/strongname/strongname/resolver/internal/cache"
)

func TestAQuestionFallsInItsLocalZone(t *testing.T) {
	for _, c := range []struct {
		owner  string
		rrType uint16
		kind   Kind
		rcode  int
	}{
		{"a.LocalHost", dns.TypeA, Localhost, dns.RcodeSuccess},
		{"0.127.in-addr.arpa", dns.TypePTR, Loopback, dns.RcodeSuccess},
		{"nas.home.arpa", dns.TypeA, Private, dns.RcodeNameError},
		{"home.arpa", dns.TypeDS, None, 0},
		{"a.onion", dns.TypeA, Void, dns.RcodeNameError},
		{"onion.test", dns.TypeA, None, 0},
	} {
		k := Must(cache.NewKey(c.owner, c.rrType, 0))
		zone, kind := FindZone(k)
		Equal(t, c.owner, kind, c.kind)
		if kind != None {
			Equal(t, c.owner+" rcode", AnswerZone(k, zone, kind).Rcode, c.rcode)
		}
	}
}

func TestHostsSpeakOnlyForWhatCouldGiveAnAddress(t *testing.T) {
	hosts := NewHosts()
	hosts.Add("nas.test", netip.MustParseAddr("192.0.2.7"))
	records := func(owner string, rrType uint16) string {
		if content := hosts.Answer(Must(cache.NewKey(owner, rrType, 0))); content != nil {
			return fmt.Sprint(len(content.Answer))
		}
		return "not ours"
	}
	Equal(t, "A", records("nas.test", dns.TypeA), "1")
	Equal(t, "AAAA", records("nas.test", dns.TypeAAAA), "0")
	Equal(t, "PTR", records("7.2.0.192.in-addr.arpa", dns.TypePTR), "1")
	Equal(t, "a binding", records("_dns.nas.test", dns.TypeSVCB), "0")
	Equal(t, "MX", records("nas.test", dns.TypeMX), "not ours")
	Equal(t, "another host's binding", records("_dns.a.nas.test", dns.TypeSVCB), "not ours")
}
