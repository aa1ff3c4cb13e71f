package policy

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"runtime/debug"
	"sync"
	"time"

	"github.com/hashicorp/golang-lru/v2/simplelru"

	"github.com/strongname/strongname/udf/locator"
)

const (
	// Long enough to spare a broken publisher a fetch for every query, and short
	// enough that its owner sees a repair at the next try.
	failureMemory      = 15 * time.Second
	rememberedFailures = 1024
)

var errClosed = errors.New("shutting down")

// A fetcher runs one fetch at a time for each locus and remembers failures.
// Fetches outlive the checks that start them, so an impatient client's retry
// finds the work done.
type fetcher struct {
	client   locator.Client
	limiters [originCount]*limiter
	memory   *[originCount]*memory
	// learn puts each document into memory before its flight ends.
	learn func(Origin, holding) holding
	now   func() time.Time
	log   *slog.Logger

	lifetime context.Context //nolint:containedctx // ends the fetches at close
	cancel   context.CancelFunc
	running  sync.WaitGroup

	mu       sync.Mutex
	flights  map[locus]*flight
	failures *simplelru.LRU[locus, *flight]
}

// A flight is one fetch. Its other fields are set once done is closed.
type flight struct {
	done     chan struct{}
	ended    time.Time
	document *Document
	url      string
	steps    []locator.Step
	err      error
}

// conclusive reports whether a failed fetch says something about the publisher,
// and was not cut short by a limit or fault of ours.
func conclusive(err error) bool {
	return errors.Is(err, locator.ErrNotFound) || errors.Is(err, locator.ErrMismatch)
}

// fetch returns a finished flight, or an error if it could not start or await one.
func (f *fetcher) fetch(ctx context.Context, origin Origin, at locus) (*flight, error) {
	current, err := f.join(origin, at)
	if err != nil {
		return nil, err
	}
	select {
	case <-current.done:
		return current, nil
	case <-ctx.Done():
		return nil, ctx.Err()
	}
}

func (f *fetcher) join(origin Origin, at locus) (*flight, error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.lifetime.Err() != nil {
		return nil, errClosed
	}
	if current, ok := f.flights[at]; ok {
		return current, nil
	}
	if held, ok := f.memory[origin].find([]string{at.domain}, at.fingerprint); ok {
		landed := &flight{done: make(chan struct{}), document: held.document} // since the caller looked
		close(landed.done)
		return landed, nil
	}
	if failed, ok := f.failures.Get(at); ok && f.now().Sub(failed.ended) < failureMemory {
		return failed, nil
	}
	site, err := f.limiters[origin].admit(at.domain)
	if err != nil {
		return nil, err
	}
	started := &flight{done: make(chan struct{})}
	f.flights[at] = started
	f.running.Go(func() {
		defer f.finish(at, started)
		started.err = f.fly(origin, at, site, started)
	})
	return started, nil
}

func (f *fetcher) fly(origin Origin, at locus, site budget, current *flight) (err error) {
	defer func() {
		if cause := recover(); cause != nil {
			f.log.Error("panic while fetching a policy", "cause", cause, "stack", string(debug.Stack()))
			err = fmt.Errorf("internal error: %v", cause)
		}
	}()
	leave, err := f.limiters[origin].enter(f.lifetime, site)
	if err != nil {
		return err
	}
	defer leave()
	fetched, err := f.client.Fetch(f.lifetime, locator.Request{
		Host: at.domain, Value: at.fingerprint, MaxBytes: MaxDocumentSize,
		Accept: func(body []byte) bool {
			_, kind := identify(at.fingerprint, body)
			return kind != ""
		},
	})
	current.url, current.steps = fetched.URL, fetched.Steps
	switch {
	case err == nil:
		current.document = openDocument(at.fingerprint, fetched.Body)
		f.log.Info("policy fetched", "domain", at.domain, "fingerprint", at.fingerprint.String(), "type", current.document.kind)
		f.learn(origin, holding{document: current.document, domain: at.domain})
	case errors.Is(err, locator.ErrMismatch):
		f.log.Warn("policy does not match its fingerprint", "domain", at.domain, "fingerprint", at.fingerprint.String())
	default:
		f.log.Debug("policy not fetched", "domain", at.domain, "fingerprint", at.fingerprint.String(), "error", err)
	}
	return err
}

func (f *fetcher) finish(at locus, current *flight) {
	f.mu.Lock()
	defer f.mu.Unlock()
	current.ended = f.now()
	delete(f.flights, at)
	if conclusive(current.err) {
		f.failures.Add(at, current)
	}
	close(current.done)
}

func (f *fetcher) close() {
	f.mu.Lock()
	f.cancel()
	f.mu.Unlock()
	f.running.Wait()
}
