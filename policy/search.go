package policy

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/strongname/strongname/internal/stagger"
	"github.com/strongname/strongname/udf"
	"github.com/strongname/strongname/udf/locator"
)

const (
	// A host that drops packets must not hide the policy that its parent serves.
	nextDomain = 250 * time.Millisecond
	// This bounds the fetches that one deep name can cause.
	maxSearchDomains = 8
)

// A search is the outcome of asking a label's domains for its document.
type search struct {
	holding
	url   string
	steps []locator.Step
	// Without a document, either a domain served other content, or the search
	// was cut short, or every domain was asked and none had it.
	mismatchAt string
	// edit is the editor's change that would explain the mismatch, if one does.
	edit     string
	cutShort error
}

func (f *fetcher) search(ctx context.Context, origin Origin, domains []string, fingerprint udf.UDF) search {
	if len(domains) == 0 {
		return search{}
	}
	stopWaiting, err := f.limiters[origin].startWaiting(domains[len(domains)-1])
	if err != nil {
		return search{cutShort: err}
	}
	defer stopWaiting()
	skipped := max(0, len(domains)-maxSearchDomains)
	domains = domains[skipped:]

	steps, edits := make([][]locator.Step, len(domains)), make([]string, len(domains))
	found, ok, errs := stagger.First(ctx, len(domains), nextDomain, func(ctx context.Context, i int) (search, error) {
		ended, err := f.fetch(ctx, origin, locus{domain: domains[i], fingerprint: fingerprint})
		if err != nil {
			return search{}, err
		}
		steps[i], edits[i] = ended.steps, ended.edit
		return search{holding: holding{document: ended.document, domain: domains[i]}, url: ended.url}, ended.err
	})
	if !ok {
		found = search{}
	}
	if skipped > 0 {
		found.cutShort = fmt.Errorf("no policy was found at the %d domains that are searched, and the name has more", maxSearchDomains)
	}
	found.steps = slices.Concat(steps...)
	for i, err := range errs {
		switch {
		case errors.Is(err, locator.ErrMismatch):
			found.mismatchAt, found.edit = domains[i], edits[i]
		case !conclusive(err):
			found.cutShort = fmt.Errorf("the search at %s was cut short: %w", domains[i], err)
		}
	}
	return found
}
