package local

import (
	"fmt"
	"net/netip"

	"github.com/miekg/dns"

	"github.com/strongname/strongname/resolver/internal/cache"
	"github.com/strongname/strongname/resolver/internal/dnswire"
)

// A Kind says why a zone is not the public DNS's to answer.
type Kind uint8

const (
	// None is for every other zone.
	None Kind = iota
	// Localhost is loopback, whatever any file or route says (RFC 6761).
	Localhost
	// Loopback is the reverse of that.
	Loopback
	// Private means something only on one network (RFC 6303, 6762, 7793 and 8375).
	Private
	// Void has no names (RFC 6761 and 7686).
	Void
	// Resolver is where clients ask for a resolver's encrypted service. An
	// upstream's answer would lead them away from us (RFC 9462).
	Resolver
)

// zoneKinds is keyed by wire form.
var zoneKinds = func() map[string]Kind {
	private := []string{
		"home.arpa", "local", "0.in-addr.arpa", "10.in-addr.arpa", "168.192.in-addr.arpa", "254.169.in-addr.arpa",
		"2.0.192.in-addr.arpa", "100.51.198.in-addr.arpa", "113.0.203.in-addr.arpa", "255.255.255.255.in-addr.arpa",
		"d.f.ip6.arpa", "8.e.f.ip6.arpa", "9.e.f.ip6.arpa", "a.e.f.ip6.arpa", "b.e.f.ip6.arpa", "8.b.d.0.1.0.0.2.ip6.arpa",
		reverseName(netip.IPv6Unspecified()),
	}
	for n := 16; n < 32; n++ {
		private = append(private, fmt.Sprintf("%d.172.in-addr.arpa", n))
	}
	for n := 64; n < 128; n++ {
		private = append(private, fmt.Sprintf("%d.100.in-addr.arpa", n))
	}
	zones := map[string]Kind{}
	for kind, names := range map[Kind][]string{
		Localhost: {"localhost", "localhost.localdomain"},
		Resolver:  {"resolver.arpa"},
		Loopback:  {"127.in-addr.arpa", reverseName(netip.IPv6Loopback())},
		Private:   private,
		Void:      {"invalid", "onion"},
	} {
		for _, zone := range names {
			wire, _ := dnswire.ParseName(zone) // each is a name
			zones[string(wire)] = kind
		}
	}
	return zones
}()

// Zones returns the name of each local zone, with its final dot.
func Zones() (zones []string) {
	for wire := range zoneKinds {
		zones = append(zones, dnswire.Name(wire).String())
	}
	return zones
}

var loopbackAddrs = []netip.Addr{netip.AddrFrom4([4]byte{127, 0, 0, 1}), netip.IPv6Loopback()}

func reverseName(addr netip.Addr) string {
	reverse, _ := dns.ReverseAddr(addr.String()) // an address with no zone always has one
	return reverse
}

// FindZone returns the local zone that a question falls in.
func FindZone(k cache.Key) (dnswire.Name, Kind) {
	for rest := k.Name; !rest.IsRoot(); rest = rest.Parent() {
		kind := zoneKinds[string(rest)]
		// A validator needs the parent's proof that such a zone is unsigned.
		if kind == Private && len(rest) == len(k.Name) && k.Type == dns.TypeDS {
			continue
		}
		if kind != None {
			return rest, kind
		}
	}
	return nil, None
}

// AnswerZone takes what [FindZone] returned.
func AnswerZone(k cache.Key, apex dnswire.Name, kind Kind) *dns.Msg {
	question, zone, content := k.Question(), apex.String(), new(dns.Msg)
	soaHeader := dns.RR_Header{Name: zone, Rrtype: dns.TypeSOA, Class: dns.ClassINET, Ttl: soaTTL}
	soa := &dns.SOA{Hdr: soaHeader, Ns: zone, Mbox: "nobody.invalid.", Serial: 1, Minttl: denialTTL}
	switch {
	case kind == Localhost:
		content.Answer = addressRecords(question, loopbackAddrs)
	case kind == Loopback && (question.Name == reverseName(loopbackAddrs[0]) || question.Name == reverseName(loopbackAddrs[1])):
		content.Answer = pointerRecords(question, "localhost.")
	case kind == Loopback && dns.IsSubDomain(question.Name, reverseName(loopbackAddrs[0])) && question.Name != zone:
		// There is a name beneath these, so they exist (RFC 8020).
	case kind == Resolver:
	// An SOA for "local" would make nss-mdns turn multicast lookups off.
	case kind == Void || question.Name != zone || zone == "local.":
		content.Rcode = dns.RcodeNameError
	case question.Qtype == dns.TypeSOA:
		content.Answer = []dns.RR{soa}
	}
	if len(content.Answer) == 0 {
		content.Ns = []dns.RR{soa}
	}
	return content
}

const (
	soaTTL = 300
	// Short, since a VPN may come up and bring the zone with it.
	denialTTL = 30
)
