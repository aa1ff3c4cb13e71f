package dnssec

import (
	"context"
	"slices"
	"time"

	"github.com/miekg/dns"
)

// Options configure a [Validator].
type Options struct {
	// Query is required. It asks a recursive resolver a question of class IN, with
	// the DO and CD bits. Records may come as [dns.RFC3597]. They are not changed.
	Query func(ctx context.Context, name string, rrType uint16) (*dns.Msg, error)
	// Foreign, if set, picks the names that are not for Query to resolve. An
	// answer ends at an alias of one.
	Foreign func(name string) bool
	// Now defaults to [time.Now].
	Now func() time.Time
}

// A Validator holds a bounded cache of keys. It is safe for concurrent use.
type Validator struct {
	query   func(ctx context.Context, name string, rrType uint16) (*dns.Msg, error)
	foreign func(name string) bool
	clock   func() time.Time
	cache   *cutCache
}

// New returns a Validator, which needs no closing.
func New(options Options) *Validator {
	v := &Validator{query: options.Query, foreign: options.Foreign, clock: options.Now, cache: newCutCache()}
	if v.foreign == nil {
		v.foreign = func(string) bool { return false }
	}
	if v.clock == nil {
		v.clock = time.Now
	}
	return v
}

// Resolve looks up and validates the records of one name and type. With more
// sets of anchors, the same replies are judged under each and the worst verdict stands.
func (v *Validator) Resolve(ctx context.Context, owner string, rrType uint16, anchors *Anchors, more ...*Anchors) Result {
	parsed, ok := parseName(owner)
	if !ok {
		return bogus(dns.ExtendedErrorCodeOther, "%q is not a domain name", owner).result(nil)
	}
	q, replies := question{parsed, rrType}, map[question]*reply{}
	result := v.resolveUnder(ctx, q, anchors, replies)
	for _, anchors := range more {
		if result.Status != Secure && result.Status != Insecure {
			break
		}
		result = agree(result, v.resolveUnder(ctx, q, anchors, replies))
	}
	return result
}

func (v *Validator) resolveUnder(ctx context.Context, q question, anchors *Anchors, replies map[question]*reply) Result {
	l := &lookup{Validator: v, anchors: anchors, now: v.clock().Unix(), replies: replies, hashes: map[hashInput]string{}, maxAge: maxTTL}
	result := l.run(ctx, q)
	// The zone may have changed its keys sooner than their TTL allows.
	if result.Status == Bogus && result.Code == dns.ExtendedErrorCodeDNSKEYMissing && l.usedOldKeys {
		l.maxAge = rolloverSeconds
		result = l.run(ctx, q)
	}
	return result
}

// agree joins an answer with the verdict on it under other anchors.
func agree(a, b Result) Result {
	b.Chain = appendNew(a.Chain, b.Chain)
	if b.Status != Secure && b.Status != Insecure {
		return b
	}
	isSignature := func(rr dns.RR) bool { return rr.Header().Rrtype == dns.TypeRRSIG }
	ours, theirs := slices.DeleteFunc(slices.Clone(a.Answer), isSignature), slices.DeleteFunc(slices.Clone(b.Answer), isSignature)
	if a.Status == Insecure {
		b.Status, b.Code, b.Reason = a.Status, a.Code, a.Reason
	}
	if b.Status == Secure && (a.Rcode != b.Rcode || !slices.EqualFunc(ours, theirs, dns.IsDuplicate)) {
		return bogus(dns.ExtendedErrorCodeDNSBogus, "the anchors prove different answers").result(b.Chain)
	}
	ttl := uint32(maxTTL)
	for _, rr := range slices.Concat(a.Answer, a.Authority) {
		ttl = min(ttl, rr.Header().Ttl)
	}
	for _, rr := range slices.Concat(b.Answer, b.Authority) {
		rr.Header().Ttl = min(ttl, rr.Header().Ttl)
	}
	return b
}
