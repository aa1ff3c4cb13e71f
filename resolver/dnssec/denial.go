package dnssec

import (
	"cmp"
	"slices"

	"github.com/miekg/dns"
)

// A denialChain is the verified NSEC or NSEC3 records of one zone. It is asked only
// about names within that zone.
type denialChain interface {
	// typesAt reports whether n is shown to exist, and with which types.
	typesAt(n name) (typeSet, bool)
	// covers reports whether it is shown that nothing exists at n or beneath.
	// With optOut, an unsigned delegation still might.
	covers(n name) (covered, optOut bool)
	// encloses reports whether n, whose child is covered, can be the closest encloser.
	encloses(n name) bool
}

type typeSet []uint16

func (s typeSet) has(rrType uint16) bool { return slices.Contains(s, rrType) }

func (s typeSet) isDelegation() bool { return s.has(dns.TypeNS) && !s.has(dns.TypeSOA) }

// endsZone means that the zone has no say over the names beneath (RFC 6840 section 4.1).
func (s typeSet) endsZone() bool { return s.isDelegation() || s.has(dns.TypeDNAME) }

func (s typeSet) denies(q question) bool {
	switch {
	case s.has(q.rrType), s.has(dns.TypeCNAME): // RFC 6840 section 4.3
		return false
	case q.rrType == dns.TypeANY:
		return len(s) == 0 || slices.Equal(s, typeSet{dns.TypeRRSIG, dns.TypeNSEC}) || s.has(dns.TypeNXNAME)
	case q.rrType == dns.TypeDS: // only the parent knows
		return !s.has(dns.TypeSOA) || q.owner == root
	}
	return !s.isDelegation() // only the child knows
}

// An absence says more about records that do not exist.
type absence struct {
	// name means that the name does not exist either, and delegation that it is a zone cut.
	name, delegation bool
	optOut           bool
}

// deny is RFC 4035 section 5.4 and RFC 5155 sections 8.4 to 8.7.
func deny(chain denialChain, apex name, q question) (absence, bool) {
	if types, exists := chain.typesAt(q.owner); exists {
		return absence{delegation: types.isDelegation()}, types.denies(q)
	}
	// From the apex down, so that the labels which a client adds cost nothing.
	for _, nextCloser := range q.owner.descent(apex) {
		covered, optOut := chain.covers(nextCloser)
		if !covered || !chain.encloses(nextCloser.parent()) {
			continue
		}
		wildcard := wildcardLabel + nextCloser.parent()
		if types, exists := chain.typesAt(wildcard); exists {
			return absence{optOut: optOut}, types.denies(q) || optOut
		}
		noWildcard, _ := chain.covers(wildcard)
		return absence{name: noWildcard, optOut: optOut}, noWildcard || optOut
	}
	return absence{}, false
}

// zoneProofs are the NSEC and NSEC3 records of one zone that a reply holds.
type zoneProofs struct {
	evidence
	chains []denialChain
	// rejected is why some record was left out.
	rejected *problem
	// tooCostly is set if a signed NSEC3 has more iterations than we compute.
	tooCostly *problem
}

func (l *lookup) verifyProofs(r *reply, z *zone) zoneProofs {
	proofs := zoneProofs{evidence: evidence{ttl: maxTTL}}
	plain, hashed := nsecs{}, &nsec3s{lookup: l}
	sets := r.authority.where(func(set *rrset) bool { return set.isProof() && set.claimsSigner(z.apex) })
	for _, set := range sets[:min(len(sets), maxProofSets)] {
		e, encloser, failed := l.verify(set, z)
		if encloser != "" { // under another name, a wildcard's NSEC would deny what it never spoke of
			failed = misplaced(set)
		}
		if failed != nil {
			proofs.rejected = cmp.Or(proofs.rejected, failed)
			continue
		}
		proofs.support(e)
		if set.rrType == dns.TypeNSEC {
			plain = plain.with(set, z.apex)
		} else if iterations := hashed.add(set, z.apex); iterations > maxIterations {
			proofs.tooCostly = insecure(dns.ExtendedErrorCodeUnsupportedNSEC3IterValue, "%s uses %d NSEC3 iterations, and the most is %d", z.apex, iterations, maxIterations)
		}
	}
	proofs.chains = []denialChain{plain, hashed}
	return proofs
}

// conclude returns the proofs as evidence if either chain shows what is wanted.
func (proofs zoneProofs) conclude(q question, what string, shows func(denialChain) (shown, optOut bool)) (evidence, *problem) {
	for _, chain := range proofs.chains {
		if shown, optOut := shows(chain); shown {
			if optOut { // RFC 5155 section 9.2
				proofs.insecure = insecure(dns.ExtendedErrorCodeNSECMissing, "%s lies in an NSEC3 opt-out span", q.owner)
			}
			return proofs.evidence, nil
		}
	}
	if proofs.tooCostly != nil {
		proofs.insecure = proofs.tooCostly
		return proofs.evidence, nil
	}
	return evidence{}, cmp.Or(proofs.rejected, bogus(dns.ExtendedErrorCodeNSECMissing, "nothing proves that %s %s", q, what))
}

// proveAbsence checks that a zone denies the records asked for.
func (l *lookup) proveAbsence(q question, r *reply, z *zone) (e evidence, absent absence, failed *problem) {
	e, failed = l.verifyProofs(r, z).conclude(q, "does not exist", func(chain denialChain) (bool, bool) {
		found, shown := deny(chain, z.apex, q)
		if shown {
			absent = found
		}
		return shown, found.optOut
	})
	return e, absent, failed
}

// proveRecords checks that a zone holds a set of records (RFC 4035 section 5.3).
func (l *lookup) proveRecords(set *rrset, r *reply, z *zone) (evidence, *problem) {
	e, encloser, failed := l.verify(set, z)
	if failed != nil || encloser == "" {
		return e, failed
	}
	nextCloser := set.owner.descent(encloser)[0]
	proof, failed := l.verifyProofs(r, z).conclude(set.question, "may come from a wildcard", func(chain denialChain) (bool, bool) { return chain.covers(nextCloser) })
	e.support(proof)
	return e, failed
}
