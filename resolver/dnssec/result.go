package dnssec

import (
	"fmt"
	"time"

	"github.com/miekg/dns"
)

// Status is the verdict on an answer.
type Status string

// The statuses. Only the first two come with an answer.
const (
	Secure     Status = "secure"     // signatures lead from an anchor to all of it
	Insecure   Status = "insecure"   // some of it is proved to be unsigned, or is under no anchor
	Bogus      Status = "bogus"      // it should be secure and is not, or is too costly to check
	Unanswered Status = "unanswered" // a query failed
)

// A Result is the outcome of [Validator.Resolve].
type Result struct {
	Status Status
	// Code is the Extended DNS Error (RFC 8914) for any status but Secure, and Reason its text.
	Code   uint16
	Reason string
	// Err is the query's error, for Unanswered.
	Err error

	Rcode int
	// Answer has the aliases in order and then the records asked for. Authority
	// has the SOA and the proofs. Both hold signatures, and belong to the caller.
	// No TTL outlasts a signature that the record depends on.
	Answer, Authority []dns.RR
	// Chain lists the signatures that held, from the anchor down.
	Chain []Link
}

// A Link is a valid signature over one set of records.
type Link struct {
	Owner     string
	Type      uint16
	Signer    string
	KeyTag    uint16
	Algorithm uint8
	Expires   time.Time
}

// A problem is why something is not secure.
type problem struct {
	status Status
	code   uint16
	reason string
	err    error
}

func bogus(code uint16, format string, args ...any) *problem {
	return &problem{status: Bogus, code: code, reason: fmt.Sprintf(format, args...)}
}

func insecure(code uint16, format string, args ...any) *problem {
	return &problem{status: Insecure, code: code, reason: fmt.Sprintf(format, args...)}
}

func unanswered(q question, err error) *problem {
	return &problem{Unanswered, dns.ExtendedErrorCodeNetworkError, fmt.Sprintf("%s: %v", q, err), err}
}

func (p *problem) result(chain []Link) Result {
	return Result{Status: p.status, Code: p.code, Reason: p.reason, Err: p.err, Chain: chain}
}

// evidence is what one step of an answer comes to, unless it is bogus.
type evidence struct {
	records, authority []dns.RR
	links              []Link
	// ttl is the least of all that the step depends on.
	ttl uint32
	// insecure is nil for a secure step.
	insecure *problem
}

// support adds the proofs that a step depends on.
func (e *evidence) support(proof evidence) {
	e.authority = append(append(e.authority, proof.records...), proof.authority...)
	e.links, e.ttl = append(e.links, proof.links...), min(e.ttl, proof.ttl)
	if e.insecure == nil {
		e.insecure = proof.insecure
	}
}

func copyWithTTL(records []dns.RR, ttl uint32) []dns.RR {
	copies := make([]dns.RR, len(records))
	for i, rr := range records {
		copies[i] = dns.Copy(rr)
		copies[i].Header().Ttl = ttl
	}
	return copies
}
