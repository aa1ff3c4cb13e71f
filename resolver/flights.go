package resolver

import (
	"bytes"
	"slices"
	"sync"
)

// A waiter is a UDP client, who is answered by whichever goroutine ends the
// flight, or else a goroutine that waits for the result.
type waiter struct {
	client     *pendingQuery
	result     chan<- *answer // has room
	takesStale bool
}

func (w waiter) deliver(a *answer, b *batch) {
	if w.client != nil {
		w.client.finish(a, b)
	} else {
		w.result <- a
	}
}

// flights lets identical questions share one flight. Besides saving work, that
// denies a forger the many open queries for one name that a birthday attack needs.
type flights struct {
	mu    sync.Mutex
	byKey map[string]*flight
}

// join returns a flight if it is new, and so has yet to begin. With no waiter it
// is a prefetch, which is left out when there is enough to do.
func (t *flights) join(k key, epoch uint64, w *waiter) *flight {
	t.mu.Lock()
	defer t.mu.Unlock()
	f := t.byKey[string(k)]
	isNew := f == nil || f.epoch < epoch
	if isNew {
		if w == nil && !k.isOwn() && len(t.byKey) >= maxPending {
			return nil
		}
		f = &flight{key: bytes.Clone(k), epoch: epoch}
		f.waiters, t.byKey[string(k)] = f.firstWaiter[:0], f
	}
	if w != nil {
		f.waiters = append(f.waiters, *w)
	}
	if !isNew {
		return nil
	}
	return f
}

// land returns the last waiters of a flight, which nobody can join from now on.
func (t *flights) land(f *flight) (waiters []waiter) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.byKey[string(f.key)] == f {
		delete(t.byKey, string(f.key))
	}
	waiters, f.waiters = f.waiters, nil
	return waiters
}

// release takes some waiters off a flight, or with nil off every flight.
func (t *flights) release(only *flight, leaves func(waiter) bool) (released []waiter) {
	t.mu.Lock()
	defer t.mu.Unlock()
	from := func(f *flight) {
		f.waiters = slices.DeleteFunc(f.waiters, func(w waiter) bool {
			if !leaves(w) {
				return false
			}
			released = append(released, w)
			return true
		})
	}
	if only != nil {
		from(only)
		return released
	}
	for _, f := range t.byKey {
		from(f)
	}
	return released
}
