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
}

// NewZone returns a zone with only its SOA and NS.
func NewZone() *Zone {
	z := &Zone{owners: map[string][]dns.RR{}}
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

// Reply answers a query, following CNAMEs.
func (z *Zone) Reply(query *dns.Msg) *dns.Msg {
	const maxAliases = 8
	z.mu.RLock()
	defer z.mu.RUnlock()
	reply := new(dns.Msg).SetReply(query)
	reply.Authoritative, reply.Compress = true, true
	owner, rrType := query.Question[0].Name, query.Question[0].Qtype
	for range maxAliases {
		records, exists := z.owners[strings.ToLower(owner)]
		before := len(reply.Answer)
		for _, rr := range records {
			if t := rr.Header().Rrtype; t == rrType || t == dns.TypeCNAME || rrType == dns.TypeANY {
				reply.Answer = append(reply.Answer, dns.Copy(rr))
			}
		}
		if len(reply.Answer) == before {
			if reply.Ns = []dns.RR{dns.Copy(z.records[0])}; !exists {
				reply.Rcode = dns.RcodeNameError
			}
			break
		}
		alias, isAlias := reply.Answer[before].(*dns.CNAME)
		if !isAlias || rrType == dns.TypeCNAME {
			break
		}
		owner = alias.Target
	}
	return reply
}
