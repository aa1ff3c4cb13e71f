package audit

import (
	"bytes"
	"context"
	"fmt"
	"sync"

	"github.com/strongname/strongname/policy"
	"github.com/strongname/strongname/udf"
	"github.com/strongname/strongname/udf/locator"
	"github.com/strongname/strongname/udf/name"
)

// An improvement is the full-precision form of a name whose fingerprint is short.
type improvement struct {
	// digests is empty if there is none.
	digests []udf.UDF
	// unpublished means that machines which lack the policy could not fetch it by that name.
	unpublished bool
	unconfirmed bool
}

func (a auditor) improve(ctx context.Context, result policy.Result) (better improvement) {
	var short []policy.Finding
	for _, finding := range result.Findings {
		if finding.Document != nil && finding.Fingerprint.Precision() < name.MaxPrecision {
			short, better.digests = append(short, finding), append(better.digests, finding.Document.Digest())
		}
	}
	if len(short) == 0 || !a.verifies(ctx, better.apply(result.Name.String())) {
		return improvement{}
	}
	better.unconfirmed = a.Offline
	for _, finding := range short {
		better.unpublished = better.unpublished || !better.unconfirmed && !a.isPublishedInFull(ctx, finding)
	}
	return better
}

func (a auditor) verifies(ctx context.Context, host string) bool {
	n, err := name.Parse(host)
	return err == nil && a.Checker.Check(ctx, n, policy.OriginOperator).Status == policy.Verified
}

// isPublishedInFull asks the network, since each precision has its own file name
// there, while the Checker's store answers for them all.
func (a auditor) isPublishedInFull(ctx context.Context, finding policy.Finding) bool {
	full, err := finding.Document.Digest().Truncate(name.MaxPrecision)
	if err != nil {
		return false
	}
	at := publication{finding.ServedBy, full}
	if published, known := a.published.get(at); known {
		return published
	}
	_, err = a.Locator.Fetch(ctx, locator.Request{
		Host: finding.ServedBy, Value: full, MaxBytes: policy.MaxDocumentSize,
		Accept: func(body []byte) bool { return bytes.Equal(body, finding.Document.Bytes()) },
	})
	a.published.set(at, err == nil)
	return err == nil
}

// A publication is a fingerprint at a domain.
type publication struct {
	domain      string
	fingerprint udf.UDF
}

// publications remembers which could be fetched.
type publications struct {
	mu    sync.Mutex
	known map[publication]bool
}

func (p *publications) get(at publication) (published, known bool) {
	p.mu.Lock()
	defer p.mu.Unlock()
	published, known = p.known[at]
	return published, known
}

func (p *publications) set(at publication, published bool) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.known[at] = published
}

func (better improvement) apply(host string) string {
	return relabel(host, func(text string) string {
		fingerprint, _ := udf.Parse(text) // the zero value is no prefix
		for _, digest := range better.digests {
			if digest.HasPrefix(fingerprint) && fingerprint.Precision() < name.MaxPrecision {
				return fullLabel(digest, text)
			}
		}
		return text
	})
}

func (better improvement) offer(row *Row) {
	if len(better.digests) == 0 {
		return
	}
	local, host := splitAddress(row.Address)
	longer := better.apply(host)
	if longer == host { // its label is in full-width letters or escapes
		longer = better.apply(row.domain.name.String())
	}
	finding := Finding{
		Kind: kindShort, Level: Notice, Suggestion: local + longer, Advice: "Use the full address; --fix writes it into a copy of the book.",
		Message: fmt.Sprintf("The fingerprint has %d bits, and could have %d.", row.Bits, name.MaxPrecision),
	}
	switch {
	case better.unpublished:
		finding.Advice = "Ask the contact to publish the policy under the full fingerprint too. Until then only machines that have stored it could use the full address, so --fix leaves it."
	case longer != better.apply(host):
		finding.Advice = "Use the full address."
	case better.unconfirmed:
		finding.Advice += " Offline, it is not known whether other machines can fetch the policy by it."
		fallthrough
	default:
		row.Improved = finding.Suggestion
	}
	row.add(finding)
}
