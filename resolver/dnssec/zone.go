package dnssec

import (
	"context"
	"math"
	"slices"

	"github.com/miekg/dns"
)

// A zone is what its parent, or an anchor, proves of it. It never changes.
type zone struct {
	apex name
	keys []key
	// insecure is set, in place of keys, where the chain of trust ends.
	insecure *problem
	// links lead from the parent to here. signedUntil is when the first signature since the anchor ends.
	links       []Link
	signedUntil int64
}

func (z *zone) hasKeyFor(sig signature) bool {
	return slices.ContainsFunc(z.keys, func(k key) bool { return k.claimedBy(sig) })
}

// A cut is what is known about one name on the way down from an anchor.
type cut struct {
	// zone is nil if no zone begins at the name.
	zone *zone
	// deadEnd means that the name does not exist, so no zone begins beneath it either.
	deadEnd bool
	failed  *problem
	ttl     uint32
}

// zoneOf returns the zone that holds n, or the first insecure one on the way there.
func (l *lookup) zoneOf(ctx context.Context, n name) (*zone, *problem) {
	anchor, unchecked := l.anchors.closest(n)
	if unchecked != nil {
		return &zone{apex: root, insecure: unchecked}, nil
	}
	var z *zone
	for _, step := range append([]name{anchor}, n.descent(anchor)...) {
		found := l.remembered(ctx, step, func() cut {
			if step == anchor {
				return l.findKeys(ctx, anchor, l.anchors.at[anchor], evidence{ttl: maxTTL}, math.MaxInt64)
			}
			return l.findCut(ctx, z, step)
		})
		if found.failed != nil {
			return nil, found.failed
		}
		if found.zone != nil {
			z = found.zone
			l.record(z.links)
		}
		if found.deadEnd || z.insecure != nil {
			break
		}
	}
	return z, nil
}

// findCut asks for a name's DS records. Only the zone just above may speak of them.
func (l *lookup) findCut(ctx context.Context, parent *zone, child name) cut {
	q := question{child, dns.TypeDS}
	r, failed := l.ask(ctx, q)
	if failed != nil {
		return cut{failed: failed}
	}
	if set := r.answer.find(q); set != nil {
		return l.followDS(ctx, parent, set, r)
	}
	if alias := r.answer.find(question{child, dns.TypeCNAME}); alias != nil {
		e, failed := l.proveRecords(alias, r, parent)
		return cut{failed: failed, ttl: e.ttl}
	}
	e, absent, failed := l.proveAbsence(q, r, parent)
	if failed != nil {
		return cut{failed: failed}
	}
	if absent.delegation { // RFC 6840 section 4.4
		e.insecure = insecure(dns.ExtendedErrorCodeRRSIGsMissing, "the delegation to %s is unsigned", child)
	}
	if e.insecure != nil {
		return cut{zone: &zone{apex: child, insecure: e.insecure, links: e.links}, ttl: e.ttl}
	}
	return cut{deadEnd: absent.name, ttl: e.ttl}
}

func (l *lookup) followDS(ctx context.Context, parent *zone, set *rrset, r *reply) cut {
	e, failed := l.proveRecords(set, r, parent)
	if failed != nil {
		return cut{failed: failed}
	}
	all := decodeAll[*dns.DS](set)
	if len(usableDS(all)) > 0 {
		return l.findKeys(ctx, set.owner, all, e, parent.signedUntil)
	}
	// RFC 4035 section 5.2 and RFC 6840 section 5.2.
	why := insecure(dns.ExtendedErrorCodeUnsupportedDNSKEYAlgorithm, "%s is signed with no supported algorithm", set.owner)
	if slices.ContainsFunc(all, func(ds *dns.DS) bool { return slices.Contains(algorithms, ds.Algorithm) }) {
		why = insecure(dns.ExtendedErrorCodeUnsupportedDSDigestType, "no DS of %s has a supported digest", set.owner)
	}
	return cut{zone: &zone{apex: set.owner, insecure: why, links: e.links}, ttl: e.ttl}
}

// findKeys trusts a zone's keys if one that a DS lists has signed them all.
func (l *lookup) findKeys(ctx context.Context, apex name, all []*dns.DS, above evidence, signedUntil int64) cut {
	q := question{apex, dns.TypeDNSKEY}
	r, failed := l.ask(ctx, q)
	if failed != nil {
		return cut{failed: failed}
	}
	set := r.answer.find(q)
	switch {
	case set == nil:
		return cut{failed: bogus(dns.ExtendedErrorCodeDNSKEYMissing, "%s has no DNSKEY", apex)}
	case len(set.records) > maxKeys:
		return cut{failed: bogus(dns.ExtendedErrorCodeDNSBogus, "%s has more than %d keys", apex, maxKeys)}
	}
	z, listed, usable := &zone{apex: apex, signedUntil: signedUntil}, &zone{apex: apex, signedUntil: signedUntil}, usableDS(all)
	for _, record := range decodeAll[*dns.DNSKEY](set) {
		if k := (key{record, record.KeyTag()}); canSign(record) {
			if z.keys = append(z.keys, k); k.listedIn(usable) {
				listed.keys = append(listed.keys, k)
			}
		}
	}
	if len(listed.keys) == 0 {
		return cut{failed: bogus(dns.ExtendedErrorCodeDNSKEYMissing, "no key of %s matches its anchor or DS", apex)}
	}
	e, _, failed := l.verify(set, listed)
	if failed != nil {
		return cut{failed: failed}
	}
	z.links = slices.Concat(above.links, e.links)
	for _, link := range z.links {
		z.signedUntil = min(z.signedUntil, link.Expires.Unix())
	}
	return cut{zone: z, ttl: min(above.ttl, e.ttl)}
}
