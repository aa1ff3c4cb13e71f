package policy

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/miekg/dns"

	"github.com/strongname/strongname/internal/dnsname"
)

// A ValidatingDNS can also do the lookups that a policy's DNSSEC anchors demand.
type ValidatingDNS interface {
	DNS
	// LookupSecure succeeds only if the whole answer is secure under each set of
	// anchors, which are DS and DNSKEY records. It trusts nothing else.
	LookupSecure(ctx context.Context, owner string, rrType uint16, anchors [][]Record) (SecureAnswer, error)
}

// A SecureAnswer is authentic. Its slices must not be changed.
type SecureAnswer struct {
	// Records is a chain of CNAMEs, if any, and then the records asked for.
	Records []Record
	// NoName means that the last name does not exist.
	NoName bool
	// SOA has the zone's SOA record, if that came with a denial.
	SOA []Record
	// Chain has the signatures that lead from the anchors to the answer.
	Chain []Signature
}

// A Signature is a valid DNSSEC signature over one set of records.
type Signature struct {
	Owner     string
	Type      uint16
	Signer    string
	KeyTag    uint16
	Algorithm uint8
	Expires   time.Time
}

// DNSStatus is the verdict of DNSSEC on an answer.
type DNSStatus string

// The verdicts.
const (
	DNSSecure     DNSStatus = "secure"
	DNSInsecure   DNSStatus = "insecure"   // it is unsigned, or leaves the anchors
	DNSBogus      DNSStatus = "bogus"      // it is forged, stripped or expired
	DNSUnanswered DNSStatus = "unanswered" // a query failed
)

// A ValidationError says why an answer is not secure.
type ValidationError struct {
	Status DNSStatus
	// Code is the Extended DNS Error (RFC 8914).
	Code uint16
	// Reason may hold text from the network.
	Reason string
	// Chain has the signatures that did hold.
	Chain []Signature
}

func (e *ValidationError) Error() string { return "DNSSEC " + string(e.Status) + ": " + e.Reason }

func (a Answer) isUnprotected() bool { return a.Next != "" && !a.Anchored }

// LookupSecure answers a question about a plain name from the policy's own
// records, and from the DNS as far as that validates under the policy's anchors.
// Anything less is an error, a [*ValidationError] if the DNS is the cause.
func (c *Checker) LookupSecure(ctx context.Context, result Result, owner string, rrType uint16) (SecureAnswer, error) {
	own, err := result.Answer(owner, rrType)
	if err != nil {
		return SecureAnswer{}, err
	}
	return c.complete(ctx, result, own, rrType)
}

func (c *Checker) complete(ctx context.Context, result Result, own Answer, rrType uint16) (SecureAnswer, error) {
	if own.Next == "" {
		return SecureAnswer{Records: own.Records}, nil
	}
	if !own.Anchored {
		return SecureAnswer{}, &ValidationError{Status: DNSInsecure, Code: dns.ExtendedErrorCodeDNSSECIndeterminate, Reason: "no anchor covers " + own.Next}
	}
	rest, err := c.validate(ctx, result, own.anchoring, own.Next, rrType)
	if err != nil {
		return SecureAnswer{}, err
	}
	switch {
	case own.claimed.listed:
		rest.Records, err = confirmListed(own, rest.Records, rrType)
		rest.NoName = rest.NoName && len(rest.Records) > 0
	case own.claimed.decided:
		rest, err = confirmPins(own, rest)
	case own.NextExists && len(rest.Records) == 0:
		rest.NoName = false
	case own.NextExists && rest.Records[0].Type == dns.TypeCNAME:
		// To drop the alias would deny records that exist, such as a host's TLSA.
		err = fmt.Errorf("the policy has records for %s, and the zone makes it an alias", own.Next)
	}
	if err != nil {
		return SecureAnswer{}, err
	}
	rest.Records = slices.Concat(own.Records, rest.Records)
	return rest, nil
}

func (c *Checker) validate(ctx context.Context, result Result, anchoring []*Document, owner string, rrType uint16) (SecureAnswer, error) {
	validating, ok := c.dns.(ValidatingDNS)
	if !ok {
		return SecureAnswer{}, errors.New("the policy demands DNSSEC validation, which the Checker's DNS cannot do")
	}
	anchors := make([][]Record, len(anchoring))
	for i, document := range anchoring {
		anchors[i] = document.anchors
	}
	answer, err := validating.LookupSecure(ctx, owner, rrType, anchors)
	if err != nil || rrType == dns.TypeCNAME || rrType == dns.TypeANY {
		return answer, err
	}
	// An alias may lead under the anchor of one more document.
	for i, record := range answer.Records {
		target, isAlias := record.aliasTarget()
		if more := result.anchoring(anchoring, target); isAlias && len(more) > len(anchoring) {
			rest, err := c.validate(ctx, result, more, target, rrType)
			if err != nil {
				return SecureAnswer{}, err
			}
			rest.Records, rest.Chain = slices.Concat(answer.Records[:i+1], rest.Records), slices.Concat(answer.Chain, rest.Chain)
			return rest, nil
		}
	}
	return answer, nil
}

func (r Record) aliasTarget() (string, bool) {
	if r.Type != dns.TypeCNAME {
		return "", false
	}
	target, _, err := dns.UnpackDomainName(r.Data, 0)
	if err == nil {
		target, err = dnsname.Normalize(target)
	}
	return target, err == nil
}

// expanded returns the name that the aliases of owner end in.
func (a SecureAnswer) expanded(owner string) string {
	for _, record := range a.Records {
		if target, ok := record.aliasTarget(); ok {
			owner = target
		}
	}
	return owner
}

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
