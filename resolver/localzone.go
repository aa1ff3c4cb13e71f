package resolver

import (
	"fmt"
	"net/netip"

	"github.com/miekg/dns"
)

// A zoneKind says why a zone is not the public DNS's to answer.
type zoneKind uint8

const (
	zoneNone zoneKind = iota
	// zoneLocalhost is loopback, whatever any file or route says (RFC 6761).
	zoneLocalhost
	// zoneLoopback is the reverse of that.
	zoneLoopback
	// zonePrivate means something only on one network (RFC 6303, 6762, 7793 and 8375).
	zonePrivate
	// zoneVoid has no names (RFC 6761 and 7686).
	zoneVoid
	// zoneResolver is where clients ask for a resolver's encrypted service. An
	// upstream's answer would lead them away from us (RFC 9462).
	zoneResolver
)

// localZones is keyed by wire form.
var localZones = func() map[string]zoneKind {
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
	zones := map[string]zoneKind{}
	for kind, names := range map[zoneKind][]string{
		zoneLocalhost: {"localhost", "localhost.localdomain"},
		zoneResolver:  {"resolver.arpa"},
		zoneLoopback:  {"127.in-addr.arpa", reverseName(netip.IPv6Loopback())},
		zonePrivate:   private,
		zoneVoid:      {"invalid", "onion"},
	} {
		for _, zone := range names {
			k, _ := newKey(zone, dns.TypeSOA, 0) // each is a name
			zones[string(k.name())] = kind
		}
	}
	return zones
}()

var loopbackAddrs = []netip.Addr{netip.AddrFrom4([4]byte{127, 0, 0, 1}), netip.IPv6Loopback()}

func reverseName(addr netip.Addr) string {
	reverse, _ := dns.ReverseAddr(addr.String()) // an address with no zone always has one
	return reverse
}

// findLocalZone returns the zone in wire form.
func findLocalZone(k key) ([]byte, zoneKind) {
	for rest := k.name(); rest[0] != 0; rest = rest[1+rest[0]:] {
		kind := localZones[string(rest)]
		// A validator needs the parent's proof that such a zone is unsigned.
		if kind == zonePrivate && len(rest) == len(k.name()) && k.rrType() == dns.TypeDS {
			continue
		}
		if kind != zoneNone {
			return rest, kind
		}
	}
	return nil, zoneNone
}

func answerLocalZone(k key, zoneWire []byte, kind zoneKind) *dns.Msg {
	question, content := k.question(), new(dns.Msg)
	zone, _, _ := dns.UnpackDomainName(zoneWire, 0) // part of a key
	soa := &dns.SOA{Hdr: madeUpHeader(zone, dns.TypeSOA), Ns: zone, Mbox: "nobody.invalid.", Serial: 1, Minttl: localDenialTTL}
	switch {
	case kind == zoneLocalhost:
		content.Answer = addressRecords(question, loopbackAddrs)
	case kind == zoneLoopback && (question.Name == reverseName(loopbackAddrs[0]) || question.Name == reverseName(loopbackAddrs[1])):
		content.Answer = pointerRecords(question, "localhost.")
	case kind == zoneLoopback && dns.IsSubDomain(question.Name, reverseName(loopbackAddrs[0])) && question.Name != zone:
		// There is a name beneath these, so they exist (RFC 8020).
	case kind == zoneResolver:
	// An SOA for "local" would make nss-mdns turn multicast lookups off.
	case kind == zoneVoid || question.Name != zone || zone == "local.":
		content.Rcode = dns.RcodeNameError
	case question.Qtype == dns.TypeSOA:
		content.Answer = []dns.RR{soa}
	}
	if len(content.Answer) == 0 {
		content.Ns = []dns.RR{soa}
	}
	return content
}

// Short, since a VPN may come up and bring the zone with it.
const localDenialTTL = 30

func packLocal(k key, content *dns.Msg, now unixTime) *answer {
	if k.question().Qclass != dns.ClassINET {
		return failure(k, dns.RcodeRefused, reason{dns.ExtendedErrorCodeNotSupported, "local names exist in class IN only"})
	}
	a, err := newAnswer(k, content, nil, now, maxTTL)
	if err != nil {
		return failure(k, dns.RcodeServerFailure, reason{dns.ExtendedErrorCodeInvalidData, err.Error()})
	}
	return a
}
