package dnssec

import (
	"slices"

	"github.com/miekg/dns"

	"github.com/strongname/strongname/internal/dnsrr"
)

// maxTTL has a key that is withdrawn fetched again within a day, whatever its TTL says.
const maxTTL = 24 * 60 * 60

// A question also names a set of records.
type question struct {
	owner  name
	rrType uint16
}

func (q question) String() string { return q.owner.String() + " " + dns.Type(q.rrType).String() }

// An rrset is as an upstream sent it, less repeats and differences of case in the owner.
type rrset struct {
	question
	records    []dns.RR
	signatures []signature
	ttl        uint32
}

type signature struct {
	*dns.RRSIG
	signer name
}

// A section keeps the order in which its sets came.
type section []*rrset

// A reply has no additional section, since no proof needs one.
type reply struct {
	rcode             int
	answer, authority section
	// bareSignatures answers a question about RRSIGs.
	bareSignatures []dns.RR
}

func newReply(msg *dns.Msg, q question) *reply {
	r := &reply{rcode: msg.Rcode, answer: newSection(msg.Answer), authority: newSection(msg.Ns).splitAtCuts()}
	for _, rr := range msg.Answer {
		if header := rr.Header(); q.rrType == dns.TypeRRSIG && header.Rrtype == q.rrType {
			if owner, _ := parseName(header.Name); owner == q.owner {
				r.bareSignatures = append(r.bareSignatures, dns.Copy(rr))
			}
		}
	}
	return r
}

// newSection leaves out what it cannot read, which no signature will then cover.
func newSection(records []dns.RR) section {
	var all section
	sets, seen := map[question]*rrset{}, map[recordID]bool{}
	setFor := func(q question) *rrset {
		if sets[q] == nil {
			sets[q] = &rrset{question: q, ttl: maxTTL}
			all = append(all, sets[q])
		}
		return sets[q]
	}
	for _, rr := range records {
		id, ok := identify(rr)
		if !ok || seen[id] {
			continue
		}
		seen[id], rr = true, dns.Copy(rr)
		rr.Header().Name = id.owner.String()
		if id.rrType != dns.TypeRRSIG {
			set := setFor(id.question)
			set.records, set.ttl = append(set.records, rr), min(set.ttl, dnsrr.SaneTTL(rr.Header().Ttl))
		} else if sig, ok := newSignature(rr); ok {
			set := setFor(question{id.owner, sig.TypeCovered})
			set.signatures = append(set.signatures, sig)
		}
	}
	return slices.DeleteFunc(all, func(set *rrset) bool { return len(set.records) == 0 })
}

// splitAtCuts parts the two NSEC records of a zone cut, which are the parent's and the child's.
func (s section) splitAtCuts() (split section) {
	for _, set := range s {
		if set.rrType == dns.TypeNSEC && len(set.records) == 2 {
			other := *set
			set.records, other.records = set.records[:1], set.records[1:]
			split = append(split, &other)
		}
		split = append(split, set)
	}
	return split
}

func newSignature(rr dns.RR) (signature, bool) {
	sig, ok := decode[*dns.RRSIG](rr)
	if !ok {
		return signature{}, false
	}
	signer, ok := parseName(sig.SignerName)
	return signature{sig, signer}, ok
}

func (s section) find(q question) *rrset {
	if i := slices.IndexFunc(s, func(set *rrset) bool { return set.question == q }); i >= 0 {
		return s[i]
	}
	return nil
}

func (s section) where(keep func(*rrset) bool) section {
	return slices.DeleteFunc(slices.Clone(s), func(set *rrset) bool { return !keep(set) })
}

func (s *rrset) isProof() bool { return s.rrType == dns.TypeNSEC || s.rrType == dns.TypeNSEC3 }

func (s *rrset) claimsSigner(zone name) bool {
	return slices.ContainsFunc(s.signatures, func(sig signature) bool { return sig.signer == zone })
}

// target returns where a CNAME or a DNAME leads.
func (s *rrset) target() (name, bool) {
	data, err := dnsrr.Data(s.records[0])
	if err != nil || len(s.records) > 1 {
		return "", false
	}
	text, _, err := dns.UnpackDomainName(data, 0)
	target, ok := parseName(text)
	return target, ok && err == nil
}

// unchecked returns a set with whatever signatures it has, for a client that may know an anchor for it.
func (s *rrset) unchecked() evidence {
	records := slices.Clone(s.records)
	for _, sig := range s.signatures {
		records = append(records, sig.RRSIG)
	}
	return evidence{records: records, ttl: s.ttl}
}
