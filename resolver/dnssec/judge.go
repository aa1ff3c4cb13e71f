package dnssec

import (
	"cmp"
	"context"
	"slices"

	"github.com/miekg/dns"
)

// judge decides on one step of an answer, which belongs to the zone that holds
// home. The signers that some sets name are only hints: each must lie between
// the anchor and home, and be proved a zone, before prove sees it. If none
// serves, only a proof that home is insecure lets unchecked supply the step.
func (l *lookup) judge(ctx context.Context, home name, signed section, prove func(*zone) (evidence, *problem), unchecked func(*zone) evidence) (evidence, *problem) {
	var failed *problem
	anchor, _ := l.anchors.closest(home)
	for _, signer := range slices.Backward(append([]name{anchor}, home.descent(anchor)...)) {
		if !slices.ContainsFunc(signed, func(set *rrset) bool { return set.claimsSigner(signer) }) {
			continue
		}
		z, why := l.zoneOf(ctx, signer)
		if why == nil && z.insecure == nil && z.apex == signer && l.isChecked(home) {
			var e evidence
			if e, why = prove(z); why == nil {
				return e, nil
			}
		}
		failed = cmp.Or(failed, why)
	}
	z, why := l.zoneOf(ctx, home)
	if why != nil {
		return evidence{}, cmp.Or(failed, why)
	}
	if z.insecure != nil {
		e := unchecked(z)
		e.insecure = z.insecure
		return e, nil
	}
	if failed != nil {
		return evidence{}, failed
	}
	return prove(z) // which says what is missing
}

func (l *lookup) isChecked(n name) bool {
	_, unchecked := l.anchors.closest(n)
	return unchecked == nil
}

func (l *lookup) judgeRecords(ctx context.Context, set *rrset, r *reply) (evidence, *problem) {
	prove := func(z *zone) (evidence, *problem) { return l.proveRecords(set, r, z) }
	return l.judge(ctx, set.owner.home(set.rrType), section{set}, prove, func(z *zone) evidence {
		e := set.unchecked()
		if slices.ContainsFunc(set.signatures, func(sig signature) bool { return int(sig.Labels) < set.owner.labels() }) {
			e.support(r.uncheckedProofs(z))
		}
		return e
	})
}

// judgeAbsence also returns the rcode. That is not signed, so the proof decides it where there is one.
func (l *lookup) judgeAbsence(ctx context.Context, q question, r *reply) (e evidence, rcode int, failed *problem) {
	home, rcode := q.owner.home(q.rrType), r.rcode
	prove := func(z *zone) (evidence, *problem) {
		proof, absent, failed := l.proveAbsence(q, r, z)
		if failed != nil {
			return proof, failed
		}
		e, failed := l.proveSOA(r, z)
		e.support(proof)
		switch {
		case failed != nil || e.insecure != nil:
		case !absent.name: // some servers deny an empty non-terminal, and prove that it exists
			rcode = dns.RcodeSuccess
		case r.rcode != dns.RcodeNameError:
			failed = bogus(dns.ExtendedErrorCodeNSECMissing, "the reply says that %s exists, and its proof that it does not", q.owner)
		}
		return e, failed
	}
	e, failed = l.judge(ctx, home, r.authority.where((*rrset).isProof), prove, func(z *zone) evidence {
		e := evidence{ttl: maxTTL}
		if soa := r.soaAbove(home); soa != nil && soa.owner.within(z.apex) {
			e.support(soa.unchecked())
		}
		e.support(r.uncheckedProofs(z))
		return e
	})
	return e, rcode, failed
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
