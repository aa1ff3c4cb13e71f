package dnssec

import (
	"context"
	"slices"

	"github.com/miekg/dns"
)

// zoneFor returns the zone to judge some sets by, which speak of home. A signer
// that they name only shortens the way down: it must lie between the anchor and
// home, so it is insecure only if home is.
func (l *lookup) zoneFor(ctx context.Context, home name, signed section) (*zone, *problem) {
	anchor, unchecked := l.anchors.closest(home)
	for signer := home; unchecked == nil; signer = signer.parent() {
		if slices.ContainsFunc(signed, func(set *rrset) bool { return set.claimsSigner(signer) }) {
			return l.zoneOf(ctx, signer)
		}
		if signer == anchor {
			break
		}
	}
	return l.zoneOf(ctx, home)
}

func (l *lookup) judgeRecords(ctx context.Context, set *rrset, r *reply) (evidence, *problem) {
	z, failed := l.zoneFor(ctx, set.owner.home(set.rrType), section{set})
	if failed != nil && failed.code == dns.ExtendedErrorCodeNSECMissing && len(set.signatures) == 0 {
		failed = unsigned(set) // the proof was sought only because of that
	}
	if failed != nil {
		return evidence{}, failed
	}
	if z.insecure == nil {
		return l.proveRecords(set, r, z)
	}
	e := set.unchecked()
	if slices.ContainsFunc(set.signatures, func(sig signature) bool { return int(sig.Labels) < set.owner.labels() }) {
		e.support(r.uncheckedProofs(z))
	}
	e.insecure = z.insecure
	return e, nil
}

// judgeAbsence also returns the rcode. That is not signed, so the proof decides it where there is one.
func (l *lookup) judgeAbsence(ctx context.Context, q question, r *reply) (e evidence, rcode int, failed *problem) {
	home := q.owner.home(q.rrType)
	soa := r.soaAbove(home)
	// Proofs by any other zone than the SOA's belong to an earlier alias.
	z, failed := l.zoneFor(ctx, home, r.authority.where(func(set *rrset) bool { return set.isProof() && (soa == nil || set.claimsSigner(soa.owner)) }))
	if failed != nil {
		return e, 0, failed
	}
	if z.insecure != nil {
		e = evidence{ttl: maxTTL, insecure: z.insecure}
		if soa != nil && soa.owner.within(z.apex) {
			e.support(soa.unchecked())
		}
		e.support(r.uncheckedProofs(z))
		return e, r.rcode, nil
	}
	proof, absent, failed := l.proveAbsence(q, r, z)
	if failed == nil {
		e, failed = l.proveSOA(r, z)
	}
	switch e.support(proof); {
	case failed != nil || e.insecure != nil:
	case !absent.name: // some servers deny an empty non-terminal, and prove that it exists
		return e, dns.RcodeSuccess, nil
	case r.rcode != dns.RcodeNameError:
		failed = bogus(dns.ExtendedErrorCodeNSECMissing, "the reply says that %s exists, and its proof that it does not", q.owner)
	}
	return e, r.rcode, failed
}

// proveSOA lets the SOA be missing, which only keeps the denial out of caches.
func (l *lookup) proveSOA(r *reply, z *zone) (evidence, *problem) {
	e := evidence{ttl: maxTTL}
	set := r.authority.find(question{z.apex, dns.TypeSOA})
	if set == nil {
		return e, nil
	}
	soa, _, failed := l.verify(set, z)
	e.support(soa)
	for _, record := range decodeAll[*dns.SOA](set) {
		e.ttl = min(e.ttl, record.Minttl) // RFC 9077
	}
	return e, failed
}

// soaAbove returns the closest SOA that could be that of n's zone, or nil.
func (r *reply) soaAbove(n name) (closest *rrset) {
	for _, set := range r.authority {
		if set.rrType == dns.TypeSOA && n.within(set.owner) && (closest == nil || set.owner.beneath(closest.owner)) {
			closest = set
		}
	}
	return closest
}

func (r *reply) uncheckedProofs(insecure *zone) evidence {
	e := evidence{ttl: maxTTL}
	sets := r.authority.where(func(set *rrset) bool { return set.isProof() && set.owner.within(insecure.apex) })
	for _, set := range sets[:min(len(sets), maxProofSets)] {
		e.support(set.unchecked())
	}
	return e
}
