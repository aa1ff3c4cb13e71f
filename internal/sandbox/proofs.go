package sandbox

import (
	"cmp"
	"slices"
	"strings"

	"github.com/miekg/dns"
)

// A link of a zone's NSEC or NSEC3 chain.
type link struct {
	position string
	owner    string
	types    []uint16
}

// ProofsAbout returns each signed NSEC or NSEC3 record of a zone that bears on a
// name, its ancestors or their wildcards, as anyone could collect them.
func (z *Zone) ProofsAbout(s *Signer, owner string) []dns.RR {
	z.mu.RLock()
	defer z.mu.RUnlock()
	names := []string{s.Key.Hdr.Name}
	for ; owner != "."; owner = parent(owner) {
		names = append(names, owner, "*."+owner)
	}
	return z.proofs(s, names)
}

// proofs returns the records that match or cover some names.
func (z *Zone) proofs(s *Signer, names []string) (records []dns.RR) {
	chain := z.chain(s)
	var chosen []int
	for _, owner := range names {
		for ; dns.IsSubDomain(s.Key.Hdr.Name, owner); owner = parent(owner) {
			i, found := slices.BinarySearchFunc(chain, s.position(owner), func(l link, position string) int { return cmp.Compare(l.position, position) })
			if !found {
				i = (i + len(chain) - 1) % len(chain)
			}
			if !slices.Contains(chosen, i) {
				chosen, records = append(chosen, i), append(records, s.linkRecords(chain, i)...)
			}
			if _, exists := z.owners[owner]; found || !exists || !s.OptOut { // otherwise the encloser is higher up
				break
			}
		}
	}
	return records
}

func (z *Zone) chain(s *Signer) (chain []link) {
	apex := s.Key.Hdr.Name
	for owner := range z.owners {
		if owner != apex && z.apex(owner, dns.TypeDS) != apex {
			continue
		}
		isCut := owner != apex && z.find(owner, dns.TypeNS) != nil
		types := slices.DeleteFunc(z.types(owner), func(t uint16) bool {
			return isCut && t != dns.TypeNS && t != dns.TypeDS || owner == apex && t == dns.TypeDS
		})
		switch {
		case len(types) == 0 && !s.NSEC3, isCut && s.OptOut && len(types) == 1:
			continue
		case !s.NSEC3:
			types = append(types, dns.TypeRRSIG, dns.TypeNSEC)
		}
		slices.Sort(types)
		chain = append(chain, link{s.position(owner), owner, types})
	}
	slices.SortFunc(chain, func(a, b link) int { return cmp.Compare(a.position, b.position) })
	return chain
}

// position sorts as the chain does, for names with no escapes.
func (s *Signer) position(owner string) string {
	if s.NSEC3 {
		return dns.HashName(owner, dns.SHA1, s.Iterations, "")
	}
	labels := dns.SplitDomainName(owner)
	slices.Reverse(labels)
	return strings.Join(labels, "\x00")
}

func (s *Signer) linkRecords(chain []link, i int) []dns.RR {
	this, next := chain[i], chain[(i+1)%len(chain)]
	header := dns.RR_Header{Name: this.owner, Rrtype: dns.TypeNSEC, Class: dns.ClassINET, Ttl: 60}
	if !s.NSEC3 {
		return s.Sign([]dns.RR{&dns.NSEC{Hdr: header, NextDomain: next.owner, TypeBitMap: this.types}})
	}
	header.Name, header.Rrtype = this.position+"."+strings.TrimPrefix(s.Key.Hdr.Name, "."), dns.TypeNSEC3
	record := &dns.NSEC3{Hdr: header, Hash: dns.SHA1, Iterations: s.Iterations, HashLength: 20, NextDomain: next.position, TypeBitMap: this.types}
	if s.OptOut {
		record.Flags = 1
	}
	return s.Sign([]dns.RR{record})
}
