package resolver

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/miekg/dns"

	"github.com/strongname/strongname/internal/dnsrr"
	"github.com/strongname/strongname/internal/stranger"
	"github.com/strongname/strongname/resolver/dnssec"
	"github.com/strongname/strongname/resolver/internal/cache"
	"github.com/strongname/strongname/resolver/internal/dnswire"
	"github.com/strongname/strongname/resolver/internal/local"
)

// A validation takes several queries, and a stub resolver gives up on us after 5 s.
const validationTimeout = 4500 * time.Millisecond

// rootAnchors are IANA's KSK-2017 and KSK-2024.
var rootAnchors = []string{
	". DS 20326 8 2 E06D44B80B8F1D39A95C0B0D7C65D08458E880409BBC683457104237C7F8EC8D",
	". DS 38696 8 2 683D2D0ACB8C9B712A1948B27F741219298D0A450D612C483AF444A4C0FB2B16",
}

// DNSSEC says how plain names are validated. It has no bearing on a policy's own anchors.
type DNSSEC struct {
	Validate bool
	// TrustAnchors are DS or DNSKEY records, as in a zone file. The root's keys
	// are built in, unless one of these is for the root.
	TrustAnchors []string
	// NegativeAnchors are domains to leave unchecked.
	NegativeAnchors []string
}

// Check returns the error that [NewForwarder] would for these options.
func (d DNSSEC) Check() error {
	_, err := d.anchors()
	return err
}

func (d DNSSEC) equal(other DNSSEC) bool {
	return d.Validate == other.Validate && slices.Equal(d.TrustAnchors, other.TrustAnchors) && slices.Equal(d.NegativeAnchors, other.NegativeAnchors)
}

func (d DNSSEC) anchors() (*dnssec.Anchors, error) {
	trusted, err := parseAnchors(d.TrustAnchors)
	if err != nil {
		return nil, err
	}
	isAnchored := func(zone string) bool {
		return slices.ContainsFunc(trusted, func(rr dns.RR) bool { return strings.EqualFold(rr.Header().Name, zone) })
	}
	if !isAnchored(".") {
		builtIn, _ := parseAnchors(rootAnchors) // constants
		trusted = append(trusted, builtIn...)
	}
	negative := slices.Clone(d.NegativeAnchors)
	for _, zone := range local.Zones() { // each network has its own, so the public DNS cannot vouch for them
		if !isAnchored(zone) {
			negative = append(negative, zone)
		}
	}
	return dnssec.NewAnchors(trusted, negative...)
}

func parseAnchors(lines []string) (anchors []dns.RR, _ error) {
	for _, line := range lines {
		rr, err := dnsrr.ParseLine(line, 0)
		if err != nil {
			return nil, fmt.Errorf("trust anchor %q: %w", line, err)
		}
		anchors = append(anchors, rr)
	}
	return anchors, nil
}

// A validation is all that has been proved so far. A flush replaces it whole.
type validation struct {
	*dnssec.Validator
	secure *secureCache
}

func (f *Forwarder) forgetProofs() {
	now := func() time.Time { return time.Unix(int64(f.now()), 0) }
	options := dnssec.Options{Query: f.askSigned, Foreign: cache.IsStrong, Now: now}
	f.ownValidation.Store(&validation{dnssec.New(options), newSecureCache()})
	f.strangersValidation.Store(&validation{dnssec.New(options), newSecureCache()})
}

// validationFor keeps mail from waiting for a key that a stranger's lookup is
// fetching, and from inheriting its failure.
func (f *Forwarder) validationFor(ctx context.Context) *validation {
	if stranger.Marked(ctx) {
		return f.strangersValidation.Load()
	}
	return f.ownValidation.Load()
}

// An upstreamError is the failure that a question to the upstreams ended in.
type upstreamError struct{ *cache.Answer }

func (e upstreamError) Error() string { return e.Reason().Text }

// askSigned sets CD, since an upstream that validates may not share our anchors (RFC 6840 section 5.9).
func (f *Forwarder) askSigned(ctx context.Context, owner string, rrType uint16) (*dns.Msg, error) {
	k, err := cache.NewKey(owner, rrType, cache.DO|cache.CD)
	if err != nil {
		return nil, err
	}
	reply, failed := f.ask(ctx, k)
	if failed != nil {
		return nil, upstreamError{failed}
	}
	redirects := func(rr dns.RR) bool { // the validator makes a DNAME's CNAME itself
		return rr.Header().Rrtype == dns.TypeDNAME && dns.IsSubDomain(rr.Header().Name, reply.Question[0].Name)
	}
	if isBesideTheQuestion(reply) && !slices.ContainsFunc(reply.Answer, redirects) { // in an unsigned zone it would pass for a denial
		return nil, errBesideTheQuestion
	}
	return reply, nil
}

func (r *routing) validates(k cache.Key) bool {
	return r.dnssec.Validate && !k.Has(cache.CD|cache.Raw) && k.Class == dns.ClassINET
}

// fetchValidated answers a question under the anchors for plain names.
func (f *Forwarder) fetchValidated(ctx context.Context, k cache.Key) *cache.Answer {
	ctx, cancel := context.WithTimeout(ctx, validationTimeout)
	defer cancel()
	if !k.Has(cache.Own) {
		ctx = stranger.Mark(ctx)
	}
	question, now := k.Question(), f.now()
	result := f.validationFor(ctx).Resolve(ctx, question.Name, question.Qtype, f.routing.Load().anchors)
	f.validations[slices.Index(validationStatuses[:], result.Status)].Add(1)
	why := &dnswire.Reason{Code: result.Code, Text: result.Reason}
	if result.Status != dnssec.Secure && result.Status != dnssec.Insecure {
		f.log.Debug("DNSSEC validation failed", "name", question.Name, "status", result.Status, "reason", result.Reason)
		failed := cache.Failure(k, dns.RcodeServerFailure, *why)
		cause, fromUpstream := errors.AsType[upstreamError](result.Err)
		failed.Unanswered = fromUpstream && cause.Unanswered
		return failed
	}
	if !slices.Contains(unsupportedCodes, result.Code) {
		why = nil // most of the DNS is unsigned, which needs no remark
	}
	content := &dns.Msg{Question: []dns.Question{question}, Answer: result.Answer, Ns: result.Authority}
	content.Rcode, content.AuthenticatedData = result.Rcode, result.Status == dnssec.Secure
	if !k.Has(cache.DO) { // RFC 4035 section 3.2.1
		content.Answer = slices.DeleteFunc(content.Answer, func(rr dns.RR) bool { return isProof(rr) && rr.Header().Rrtype != question.Qtype })
		content.Ns = slices.DeleteFunc(content.Ns, isProof)
	}
	cache.DropStrongRecords(content)
	return packOrFail(k, content, why, now)
}

// These explain why a signed zone's answer has no AD.
var unsupportedCodes = []uint16{
	dns.ExtendedErrorCodeUnsupportedDNSKEYAlgorithm, dns.ExtendedErrorCodeUnsupportedDSDigestType, dns.ExtendedErrorCodeUnsupportedNSEC3IterValue,
}

func isProof(rr dns.RR) bool {
	t := rr.Header().Rrtype
	return t == dns.TypeRRSIG || t == dns.TypeNSEC || t == dns.TypeNSEC3
}
