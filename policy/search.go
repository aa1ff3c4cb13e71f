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

// A host that drops packets must not hide the policy that its parent serves.
const nextDomain = 250 * time.Millisecond

// A search is the outcome of asking a label's domains for its document.
type search struct {
	holding
	url   string
	steps []locator.Step
	// Without a document, either a domain served other content, or the search
	// was cut short, or every domain was asked and none had it.
	mismatchAt string
	cutShort   error
}

func (f *fetcher) search(ctx context.Context, origin Origin, domains []string, fingerprint udf.UDF) search {
	waiters := f.limiters[origin].waiters
	if !waiters.TryAcquire(1) {
		return search{cutShort: errBusy}
	}
	defer waiters.Release(1)

	steps := make([][]locator.Step, len(domains))
	found, ok, errs := stagger.First(ctx, len(domains), nextDomain, func(ctx context.Context, i int) (search, error) {
		ended, err := f.fetch(ctx, origin, locus{domains[i], fingerprint})
		if err != nil {
			return search{}, err
		}
		steps[i] = ended.steps
		return search{holding: holding{document: ended.document, domain: domains[i]}, url: ended.url}, ended.err
	})
	if !ok {
		found = search{}
	}
	found.steps = slices.Concat(steps...)
	for i, err := range errs {
		switch {
		case errors.Is(err, locator.ErrMismatch):
			found.mismatchAt = domains[i]
		case !conclusive(err):
			found.cutShort = fmt.Errorf("the search at %s was cut short: %w", domains[i], err)
		}
	}
	return found
}
