package dnssec

import (
	"strings"

	"github.com/miekg/dns"
)

const (
	nsec3OptOut = 1
	// hashLength is that of SHA-1 in base32hex, which sorts as the hash does.
	hashLength = 32
)

type nsec3 struct {
	hashParameters
	owner, next string
	types       typeSet
	optOut      bool
}

type hashParameters struct {
	salt       string
	iterations uint16
}

type hashInput struct {
	hashParameters
	name name
}

type nsec3s struct {
	lookup  *lookup
	records []nsec3
}

// add ignores what RFC 5155 sections 8.1 and 8.2 say to, and returns the iterations of any other record.
func (all *nsec3s) add(set *rrset, apex name) (iterations uint16) {
	record, ok := decode[*dns.NSEC3](set.records[0])
	if !ok || len(set.records) > 1 || set.owner.parent() != apex || record.Hash != dns.SHA1 || record.Flags > nsec3OptOut {
		return 0
	}
	r := nsec3{
		hashParameters: hashParameters{record.Salt, record.Iterations},
		owner:          set.owner.firstLabel(), next: strings.ToLower(record.NextDomain),
		types: record.TypeBitMap, optOut: record.Flags == nsec3OptOut,
	}
	if len(r.owner) != hashLength || len(r.next) != hashLength {
		return 0
	}
	if r.iterations <= maxIterations {
		all.records = append(all.records, r)
	}
	return r.iterations
}

func (l *lookup) hash(n name, p hashParameters) (hash string, ok bool) {
	input := hashInput{p, n}
	if hash = l.hashes[input]; hash == "" && l.spend(&l.hashRounds, int(p.iterations)+1, maxHashRounds, "rounds of NSEC3 hashing") {
		hash = strings.ToLower(dns.HashName(n.String(), dns.SHA1, p.iterations, p.salt))
		l.hashes[input] = hash
	}
	return hash, hash != ""
}

func (all *nsec3s) typesAt(n name) (typeSet, bool) {
	for _, r := range all.records {
		if hash, ok := all.lookup.hash(n, r.hashParameters); ok && hash == r.owner {
			return r.types, true
		}
	}
	return nil, false
}

// covers does not use the library's Cover, which takes a match for a cover.
func (all *nsec3s) covers(n name) (covered, optOut bool) {
	for _, r := range all.records {
		hash, ok := all.lookup.hash(n, r.hashParameters)
		afterOwner, beforeNext, wraps := r.owner < hash, hash < r.next, r.next <= r.owner
		if ok && (afterOwner && beforeNext || wraps && (afterOwner || beforeNext)) {
			return true, r.optOut
		}
	}
	return false, false
}

// encloses is RFC 5155 section 8.3.
func (all *nsec3s) encloses(n name) bool {
	types, exists := all.typesAt(n)
	return exists && !types.endsZone()
}
