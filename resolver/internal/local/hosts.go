// Package local has the answers that a host gives without asking: those of its hosts
// file, and those of the zones that are not the public DNS's, such as localhost.
//
// For each question, call [FindZone] and [Hosts.Answer]. If neither the hosts file
// nor an upstream is to answer for a local zone, [AnswerZone] does.
package local

import (
	"maps"
	"net/netip"
	"slices"

	"github.com/miekg/dns"

	"github.com/strongname/strongname/resolver/internal/cache"
	"github.com/strongname/strongname/resolver/internal/dnswire"
)

// Hosts is a hosts file, keyed by wire form. Its answers have a TTL of 0, so that an
// edit shows at once.
type Hosts struct {
	addrs map[string][]netip.Addr
	names map[string]string
}

// NewHosts returns an empty table.
func NewHosts() Hosts { return Hosts{map[string][]netip.Addr{}, map[string]string{}} }

// Add takes a normalized host name. The first for an address answers its reverse lookup.
func (t Hosts) Add(owner string, addr netip.Addr) {
	wire, _ := dnswire.ParseName(owner) // it is normalized
	if known := t.addrs[string(wire)]; !slices.Contains(known, addr) {
		t.addrs[string(wire)] = append(known, addr)
	}
	if addr.IsUnspecified() { // block lists give it to thousands of names
		return
	}
	if reverse, _ := dnswire.ParseName(reverseName(addr)); t.names[string(reverse)] == "" {
		t.names[string(reverse)] = owner + "."
	}
}

// Equal reports whether both give the same answers.
func (t Hosts) Equal(other Hosts) bool {
	return maps.Equal(t.names, other.names) && maps.EqualFunc(t.addrs, other.addrs, slices.Equal)
}

// Has reports whether the table may have an answer.
func (t Hosts) Has(k cache.Key) bool {
	return t.addrs[string(k.Name)] != nil || t.names[string(k.Name)] != "" || t.hasHostOfBinding(k)
}

// hasHostOfBinding is true of a question such as _8443._https.HOST HTTPS, whose
// answer could name other addresses than the file's.
func (t Hosts) hasHostOfBinding(k cache.Key) bool {
	if k.Type != dns.TypeHTTPS && k.Type != dns.TypeSVCB {
		return false
	}
	host := k.Name
	for host.HasPrefix("_") {
		host = host.Parent()
	}
	return t.addrs[string(host)] != nil
}

// Answer returns nil for a question that the file does not speak to. For a name
// in it, that is any type that cannot give an address, such as MX.
func (t Hosts) Answer(k cache.Key) *dns.Msg {
	if target := t.names[string(k.Name)]; target != "" {
		return &dns.Msg{Answer: pointerRecords(k.Question(), target)}
	}
	addrs := t.addrs[string(k.Name)]
	if addrs == nil && !t.hasHostOfBinding(k) {
		return nil
	}
	switch k.Type {
	case dns.TypeA, dns.TypeAAAA, dns.TypeANY, dns.TypeCNAME, dns.TypeHTTPS, dns.TypeSVCB:
	case dns.TypeDS, dns.TypeDNSKEY, dns.TypeNS, dns.TypeSOA:
		return nil // a host may share its name with a top-level domain
	default:
		if hasOneLabel := k.Name.Parent().IsRoot(); !hasOneLabel {
			return nil
		}
	}
	return &dns.Msg{Answer: addressRecords(k.Question(), addrs)}
}

func addressRecords(question dns.Question, addrs []netip.Addr) (records []dns.RR) {
	for _, addr := range addrs {
		var rr dns.RR = &dns.AAAA{Hdr: header(question, dns.TypeAAAA), AAAA: addr.AsSlice()}
		if addr.Is4() {
			rr = &dns.A{Hdr: header(question, dns.TypeA), A: addr.AsSlice()}
		}
		if question.Qtype == rr.Header().Rrtype || question.Qtype == dns.TypeANY {
			records = append(records, rr)
		}
	}
	return records
}

func pointerRecords(question dns.Question, target string) []dns.RR {
	if question.Qtype != dns.TypePTR && question.Qtype != dns.TypeANY {
		return nil
	}
	return []dns.RR{&dns.PTR{Hdr: header(question, dns.TypePTR), Ptr: target}}
}

func header(question dns.Question, rrType uint16) dns.RR_Header {
	return dns.RR_Header{Name: question.Name, Rrtype: rrType, Class: dns.ClassINET}
}
