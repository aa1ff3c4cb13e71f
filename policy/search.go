package policy

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"sync/atomic"
	"time"

	"github.com/strongname/strongname/internal/stagger"
	"github.com/strongname/strongname/internal/textfile"
	"github.com/strongname/strongname/policy/internal/fetch"
	"github.com/strongname/strongname/udf"
	"github.com/strongname/strongname/udf/locator"
	"github.com/strongname/strongname/udf/name"
)

const (
	// A host that drops packets must not hide the policy that its parent serves.
	nextDomain = 250 * time.Millisecond
	// This bounds the fetches that one deep name can cause.
	maxSearchDomains = 8
	// Long enough to spare a broken publisher a fetch for every query, and short
	// enough that its owner sees a repair at the next try.
	failureMemory = 15 * time.Second
)

// A search that fails wraps one of these, or else its failure is temporary.
var (
	errAbsent   = errors.New("no policy was found")
	errMismatch = errors.New("does not match the fingerprint")
)

// A publication is a fingerprint at a domain that may serve its document.
type publication struct {
	domain      string
	fingerprint udf.UDF
}

func (p publication) attrs() []slog.Attr {
	return []slog.Attr{slog.String("domain", p.domain), slog.String("fingerprint", p.fingerprint.String())}
}

// A download has its steps even if it failed.
type download struct {
	kept
	url   string
	steps []locator.Step
}

// search asks a label's domains for its document, and keeps what it gets.
func (o *originChecker) search(ctx context.Context, label name.Label) (download, error) {
	if o.offline {
		return download{}, errors.New("the policy is not in the state directory, and the network was not asked")
	}
	all := label.SearchDomains()
	if len(all) == 0 {
		return download{}, fmt.Errorf("%w at any domain", errAbsent)
	}
	domains := all[max(0, len(all)-maxSearchDomains):]
	stopWaiting, err := o.fetcher.StartWaiting(domains[0])
	if err != nil {
		return download{}, err
	}
	defer stopWaiting()

	steps := make([][]locator.Step, len(domains))
	found, ok, errs := stagger.First(ctx, len(domains), nextDomain, func(ctx context.Context, i int) (download, error) {
		at := publication{domains[i], label.Fingerprint}
		got, err := o.searches.Do(ctx, at, failureMemory, func(ctx context.Context) (download, error) { return o.fetchAndKeep(ctx, at) })
		steps[i] = got.steps
		return got, err
	})
	found.steps = slices.Concat(steps...)
	if ok {
		return found, nil
	}
	var mismatch, temporary error
	for i, err := range errs {
		if errors.Is(err, errMismatch) {
			mismatch = err
		} else if !errors.Is(err, locator.ErrNotFound) {
			temporary = fmt.Errorf("the search at %s was cut short: %w", domains[i], err)
		}
	}
	if len(all) > len(domains) && temporary == nil {
		temporary = fmt.Errorf("no policy was found at the %d domains that are searched, and the name has more", maxSearchDomains)
	}
	return found, cmp.Or(mismatch, temporary, fmt.Errorf("%w at %s", errAbsent, list(domains)))
}

// isPublishersFailure picks the searches that are not worth repeating at once.
func isPublishersFailure(err error) bool {
	return err != nil && !fetch.IsPostponed(err) && !errors.Is(err, locator.ErrNoResolver)
}

func (o *originChecker) fetchAndKeep(ctx context.Context, at publication) (download, error) {
	if k, ok := findIn(o.memory.Get, []string{at.domain}, at.fingerprint); ok {
		return download{kept: k}, nil // fetched since the caller looked
	}
	got, err := o.fetchDocument(ctx, at)
	log := o.logNaming(at.attrs()...)
	switch {
	case errors.Is(err, errMismatch):
		log.Warn("policy does not match its fingerprint")
		return got, err
	case err != nil:
		log.Debug("policy not fetched", "error", err)
		return got, err
	}
	log.Info("policy fetched", "type", got.document.kind)
	// Memory comes last, so that no name works here that could still get best effort on another node.
	got.kept = o.save(got.kept)
	_ = o.redis.Add(at.domain, got.document.digest, got.document.data) // it gets the directory when it is back
	o.remember(documentKey(at.domain, at.fingerprint), got.kept)
	return got, nil
}

func (o *originChecker) fetchDocument(ctx context.Context, at publication) (download, error) {
	matches := func(body []byte) bool {
		_, kind := identify(at.fingerprint, body)
		return kind != ""
	}
	var lastBody atomic.Pointer[[]byte]
	fetched, err := o.fetcher.Fetch(ctx, locator.Request{
		Host: at.domain, Value: at.fingerprint, MaxBytes: MaxDocumentSize,
		Accept: func(body []byte) bool {
			lastBody.Store(&body)
			return matches(body)
		},
	})
	got := download{url: fetched.URL, steps: fetched.Steps}
	if err == nil {
		got.kept = kept{document: openDocument(at.fingerprint, fetched.Body), servedBy: at.domain}
	}
	if !errors.Is(err, locator.ErrMismatch) {
		return got, err
	}
	err = fmt.Errorf("what %s serves %w", at.domain, errMismatch)
	if body := lastBody.Load(); body != nil {
		if edit := textfile.FindEdit(*body, matches); edit != "" {
			err = fmt.Errorf("%w, but would without an editor's change: %s", err, edit)
		}
	}
	return got, err
}
