package sandbox

import (
	"slices"
	"strings"

	"github.com/miekg/dns"
)

// Reply answers a query, following aliases. With the DO bit, signed zones add
// their signatures and proofs.
func (z *Zone) Reply(query *dns.Msg) *dns.Msg {
	const maxAliases = 8
	z.mu.RLock()
	defer z.mu.RUnlock()
	reply := new(dns.Msg).SetReply(query)
	reply.Authoritative, reply.Compress = true, true
	opt := query.IsEdns0()
	owner := query.Question[0].Name
	for i := 0; i < maxAliases && owner != ""; i++ {
		owner = z.answer(reply, strings.ToLower(owner), opt != nil && opt.Do())
	}
	return reply
}

// answer adds what there is to say of one name, and returns the next or "".
func (z *Zone) answer(reply *dns.Msg, owner string, do bool) (next string) {
	rrType := reply.Question[0].Qtype
	if at := z.closest(parent(owner), dns.TypeDNAME); at != "" {
		set := z.find(at, dns.TypeDNAME)
		next = strings.TrimSuffix(owner, at) + dns.Field(set[0], 1)
		header := dns.RR_Header{Name: owner, Rrtype: dns.TypeCNAME, Class: dns.ClassINET, Ttl: set[0].Header().Ttl}
		reply.Answer = append(append(reply.Answer, z.signed(set, do)...), &dns.CNAME{Hdr: header, Target: next})
		return next
	}
	source, nextCloser := z.source(owner)
	apex, before := z.apex(owner, rrType), len(reply.Answer)
	for _, t := range z.types(source) {
		if t != rrType && t != dns.TypeCNAME && rrType != dns.TypeANY {
			continue
		}
		for _, rr := range z.signed(z.find(source, t), do) {
			if source != owner {
				rr.Header().Name = owner
			}
			if alias, ok := rr.(*dns.CNAME); ok && rrType != dns.TypeCNAME {
				next = alias.Target
			}
			reply.Answer = append(reply.Answer, rr)
		}
	}
	var proved []string
	if source != owner {
		proved = []string{nextCloser}
	}
	if len(reply.Answer) == before {
		if _, exists := z.owners[source]; !exists {
			reply.Rcode = dns.RcodeNameError
		}
		reply.Ns = append(reply.Ns, z.signed(z.find(z.closest(apex, dns.TypeSOA), dns.TypeSOA), do)...)
		proved = append(proved, source, parent(source))
	}
	if signer := z.signers[apex]; signer != nil && do {
		reply.Ns = slices.Concat(reply.Ns, z.proofs(signer, proved))
	}
	return next
}

// source returns owner if that exists, or else the wildcard that would stand for it.
func (z *Zone) source(owner string) (source, nextCloser string) {
	for encloser := owner; ; nextCloser, encloser = encloser, parent(encloser) {
		if _, exists := z.owners[encloser]; exists && encloser == owner {
			return owner, ""
		} else if exists {
			return "*." + strings.TrimPrefix(encloser, "."), nextCloser
		}
	}
}

// apex returns where the zone begins that holds a name's records of a type.
func (z *Zone) apex(owner string, rrType uint16) string {
	if rrType == dns.TypeDS {
		owner = parent(owner)
	}
	return z.closest(owner, dns.TypeNS)
}

func (z *Zone) signed(set []dns.RR, do bool) []dns.RR {
	header := set[0].Header()
	if signer := z.signers[z.apex(strings.ToLower(header.Name), header.Rrtype)]; signer != nil && do {
		return signer.Sign(set)
	}
	return set
}
