package sandbox

import (
	"fmt"
	"slices"
	"strings"
	"sync"

	"github.com/miekg/dns"
)

const rootRecords = `. 300 SOA ns.test. hostmaster.test. 1 3600 600 86400 60
. 300 NS ns.test.
ns.test. 300 A 127.0.0.1`

// A Zone is the root zone of a small world. It has the last word on every
// name, so it can stand in for a recursive resolver.
type Zone struct {
	mu      sync.RWMutex
	records []dns.RR
	owners  map[string][]dns.RR // with an empty entry for each parent
	signers map[string]*Signer  // by apex
}

// NewZone returns a zone with only its SOA and NS.
func NewZone() *Zone {
	z := &Zone{owners: map[string][]dns.RR{}, signers: map[string]*Signer{}}
	if err := z.Add(rootRecords); err != nil {
		panic(err) // a constant
	}
	return z
}

// Add takes lines of a zone file.
func (z *Zone) Add(lines ...string) error {
	z.mu.Lock()
	defer z.mu.Unlock()
	parser := dns.NewZoneParser(strings.NewReader(strings.Join(lines, "\n")+"\n"), ".", "")
	parser.SetDefaultTTL(300)
	for rr, ok := parser.Next(); ok; rr, ok = parser.Next() {
		owner := strings.ToLower(rr.Header().Name)
		z.records, z.owners[owner] = append(z.records, rr), append(z.owners[owner], rr)
		for _, start := range dns.Split(owner) {
			z.owners[owner[start:]] = slices.Clip(z.owners[owner[start:]])
		}
	}
	return parser.Err()
}

// Has reports whether a name has records of a type.
func (z *Zone) Has(owner string, rrType uint16) bool {
	z.mu.RLock()
	defer z.mu.RUnlock()
	return slices.ContainsFunc(z.owners[dns.CanonicalName(owner)], func(rr dns.RR) bool { return rr.Header().Rrtype == rrType })
}

// Text returns the zone as a file for another name server.
func (z *Zone) Text() string {
	z.mu.RLock()
	defer z.mu.RUnlock()
	var text strings.Builder
	for _, rr := range z.records {
		fmt.Fprintln(&text, rr)
	}
	return text.String()
}

// Remove takes away a name's records of one type. The name stays.
func (z *Zone) Remove(owner string, rrType uint16) {
	z.mu.Lock()
	defer z.mu.Unlock()
	owner = dns.CanonicalName(owner)
	unwanted := func(rr dns.RR) bool {
		return rr.Header().Rrtype == rrType && strings.EqualFold(rr.Header().Name, owner)
	}
	if records, exists := z.owners[owner]; exists {
		z.records, z.owners[owner] = slices.DeleteFunc(z.records, unwanted), slices.DeleteFunc(records, unwanted)
	}
}

// find returns copies.
func (z *Zone) find(owner string, rrType uint16) (set []dns.RR) {
	for _, rr := range z.owners[owner] {
		if rr.Header().Rrtype == rrType {
			set = append(set, dns.Copy(rr))
		}
	}
	return set
}

// closest returns the nearest name at or above owner that has records of a type, or "".
func (z *Zone) closest(owner string, rrType uint16) string {
	for ; z.find(owner, rrType) == nil; owner = parent(owner) {
		if owner == "." {
			return ""
		}
	}
	return owner
}

func (z *Zone) types(owner string) (types []uint16) {
	for _, rr := range z.owners[owner] {
		if t := rr.Header().Rrtype; !slices.Contains(types, t) {
			types = append(types, t)
		}
	}
	return types
}

func parent(owner string) string {
	next, _ := dns.NextLabel(owner, 0)
	return dns.Fqdn(owner[next:])
}
