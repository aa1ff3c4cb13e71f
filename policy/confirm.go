package policy

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/miekg/dns"
)

// With several labels, what one document says of a name must agree with what validates under another's anchor.

// confirmListed keeps of the validated records at a name those that the policy lists too, and what follows them.
func confirmListed(own Answer, validated []Record, rrType uint16) ([]Record, error) {
	kept := slices.DeleteFunc(slices.Clone(validated), func(r Record) bool {
		return r.Name == own.Next && !slices.ContainsFunc(own.claimed.records, r.sameData)
	})
	switch {
	case rrType == dns.TypeTLSA && len(kept) < len(validated): // what is left might all be unusable
		return nil, fmt.Errorf("the policy and the zone differ in the TLSA records of %s", own.Next)
	case len(kept) > 0 && kept[0].Name == own.Next:
		return kept, nil
	case len(own.claimed.records) > 0:
		return nil, errNothingInCommon(own.Next, rrType)
	}
	return nil, nil
}

// confirmPins lets the TLSA records that stand for TLS rules through if the zone has them too, or has none.
func confirmPins(own Answer, validated SecureAnswer) (SecureAnswer, error) {
	pins, ttl := slices.Clone(own.claimed.records), uint32(0)
	if slices.ContainsFunc(validated.Records, func(r Record) bool { return r.Type == dns.TypeTLSA }) {
		pins = slices.DeleteFunc(pins, func(pin Record) bool { return !slices.ContainsFunc(validated.Records, pin.sameData) })
	}
	if len(pins) == 0 {
		return SecureAnswer{}, errNothingInCommon(own.Next, dns.TypeTLSA)
	}
	if all := slices.Concat(validated.Records, validated.SOA); len(all) > 0 {
		ttl = slices.MinFunc(all, func(a, b Record) int { return cmp.Compare(a.TTL, b.TTL) }).TTL
	}
	for i := range pins {
		pins[i].TTL = min(pins[i].TTL, ttl)
	}
	return SecureAnswer{Records: pins, Chain: validated.Chain}, nil
}
