package dnssec

import (
	"slices"

	"github.com/miekg/dns"
)

type nsec struct {
	owner, next name
	types       typeSet
	// last means that next has wrapped round to the apex.
	last bool
}

type nsecs []nsec

func (all nsecs) with(set *rrset, apex name) nsecs {
	record, ok := decode[*dns.NSEC](set.records[0])
	if !ok || len(set.records) > 1 {
		return all
	}
	if next, ok := parseName(record.NextDomain); ok && next.within(apex) {
		return append(all, nsec{set.owner, next, record.TypeBitMap, next == apex})
	}
	return all
}

// spans reports whether n lies in the gap, and in the zone that the record speaks for.
func (r nsec) spans(n name) bool {
	return r.owner.before(n) && (r.last || n.before(r.next)) && (!n.within(r.owner) || !r.types.endsZone())
}

func (all nsecs) typesAt(n name) (typeSet, bool) {
	if i := slices.IndexFunc(all, func(r nsec) bool { return r.owner == n }); i >= 0 {
		// The record itself shows these two, whatever it lists (RFC 4035 section 5.4).
		types := slices.Concat(all[i].types, typeSet{dns.TypeRRSIG, dns.TypeNSEC})
		slices.Sort(types)
		return slices.Compact(types), true
	}
	// An empty non-terminal has no record of its own.
	return nil, slices.ContainsFunc(all, func(r nsec) bool { return r.next.beneath(n) && r.spans(n) })
}

func (all nsecs) covers(n name) (covered, optOut bool) {
	return slices.ContainsFunc(all, func(r nsec) bool { return !r.next.within(n) && r.spans(n) }), false
}

// encloses needs no record: one that covers a name and not its parent begins or ends within that parent.
func (nsecs) encloses(name) bool { return true }
