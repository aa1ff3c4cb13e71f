package resolver

import (
	"log/slog"
	"maps"
	"net/netip"
	"slices"

	"github.com/miekg/dns"

	"github.com/strongname/strongname/internal/dnsname"
)

// A Host is a name and one of its addresses, as in /etc/hosts. The first name
// for an address answers its reverse lookup.
type Host struct {
	Name string
	Addr netip.Addr
}

// A hostTable is keyed by wire form. Its answers have a TTL of 0, so that an
// edit shows at once.
type hostTable struct {
	addrs map[string][]netip.Addr
	names map[string]string
}

func newHostTable(hosts []Host, log *slog.Logger) hostTable {
	t := hostTable{map[string][]netip.Addr{}, map[string]string{}}
	strong := 0
	for _, host := range hosts {
		owner, err := dnsname.NormalizeHost(host.Name)
		if err != nil || !host.Addr.IsValid() {
			continue
		}
		if isStrong(owner) {
			strong++
			continue
		}
		t.add(owner, host.Addr.WithZone(""))
	}
	if strong > 0 {
		log.Warn("strong names in the hosts file are ignored; list the plain names", "count", strong)
	}
	return t
}

func (t hostTable) add(owner string, addr netip.Addr) {
	k, _ := newKey(owner, dns.TypeA, 0) // it is normalized
	if known := t.addrs[string(k.name())]; !slices.Contains(known, addr) {
		t.addrs[string(k.name())] = append(known, addr)
	}
	if addr.IsUnspecified() { // block lists give it to thousands of names
		return
	}
	if k, _ = newKey(reverseName(addr), dns.TypePTR, 0); t.names[string(k.name())] == "" {
		t.names[string(k.name())] = owner + "."
	}
}

func (t hostTable) equal(other hostTable) bool {
	return maps.Equal(t.names, other.names) && maps.EqualFunc(t.addrs, other.addrs, slices.Equal)
}

func (t hostTable) has(k key) bool {
	return t.addrs[string(k.name())] != nil || t.names[string(k.name())] != "" || t.hasHostOfBinding(k)
}

// hasHostOfBinding is true of a question such as _8443._https.HOST HTTPS, whose
// answer could name other addresses than the file's.
func (t hostTable) hasHostOfBinding(k key) bool {
	if k.rrType() != dns.TypeHTTPS && k.rrType() != dns.TypeSVCB {
		return false
	}
	host := k.name()
	for host[0] != 0 && host[1] == '_' {
		host = host[1+host[0]:]
	}
	return t.addrs[string(host)] != nil
}

// answer returns nil for a question that the file does not speak to. For a name
// in it, that is any type that cannot give an address, such as MX.
func (t hostTable) answer(k key) *dns.Msg {
	if target := t.names[string(k.name())]; target != "" {
		return &dns.Msg{Answer: pointerRecords(k.question(), target)}
	}
	addrs := t.addrs[string(k.name())]
	if addrs == nil && !t.hasHostOfBinding(k) {
		return nil
	}
	switch k.rrType() {
	case dns.TypeA, dns.TypeAAAA, dns.TypeANY, dns.TypeCNAME, dns.TypeHTTPS, dns.TypeSVCB:
	case dns.TypeDS, dns.TypeDNSKEY, dns.TypeNS, dns.TypeSOA:
		return nil // a host may share its name with a top-level domain
	default:
		if hasOneLabel := k[1+k[0]] == 0; !hasOneLabel {
			return nil
		}
	}
	return &dns.Msg{Answer: addressRecords(k.question(), addrs)}
}

func addressRecords(question dns.Question, addrs []netip.Addr) (records []dns.RR) {
	for _, addr := range addrs {
		var rr dns.RR = &dns.AAAA{Hdr: localHeader(question, dns.TypeAAAA), AAAA: addr.AsSlice()}
		if addr.Is4() {
			rr = &dns.A{Hdr: localHeader(question, dns.TypeA), A: addr.AsSlice()}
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
	return []dns.RR{&dns.PTR{Hdr: localHeader(question, dns.TypePTR), Ptr: target}}
}

func localHeader(question dns.Question, rrType uint16) dns.RR_Header {
	return dns.RR_Header{Name: question.Name, Rrtype: rrType, Class: dns.ClassINET}
}
