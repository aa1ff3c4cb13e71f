package resolver

import (
	"sync"

	"github.com/strongname/strongname/resolver/internal/cache"
	"github.com/strongname/strongname/resolver/internal/udp"
)

// A waiter is a UDP client, who is answered by whichever goroutine ends the
// flight, or else a goroutine that waits for the result.
type waiter struct {
	client     *pendingQuery
	result     chan<- *cache.Answer // has room
	takesStale bool
}

func (w waiter) deliver(a *cache.Answer, replies *udp.Replies) {
	if w.client != nil {
		w.client.finish(a, replies)
	} else {
		w.result <- a
	}
}

// flights lets identical questions share one flight. Besides saving work, that
// denies a forger the many open queries for one name that a birthday attack needs.
//
// Package singleflight needs a goroutine for each question and cannot let some waiters
// go early. Joining and ending a flight with it took 10 allocations, not 2, and twice the CPU time.
type flights struct {
	mu    sync.Mutex
	byKey map[flightKey]*flight
}

// A flightKey is a cache.Key that a map can hold.
type flightKey struct {
	name          string
	rrType, class uint16
	variant       cache.Variant
}

// join returns a flight if it is new, and so has yet to begin. With no waiter it
// is a prefetch, which for a stranger is left out when there is enough to do.
func (t *flights) join(k cache.Key, epoch uint64, w *waiter) (created *flight) {
	id := flightKey{string(k.Name), k.Type, k.Class, k.Variant}
	t.mu.Lock()
	defer t.mu.Unlock()
	f := t.byKey[id]
	if f == nil || f.epoch < epoch {
		if w == nil && !k.Has(cache.Own) && len(t.byKey) >= maxPending {
			return nil
		}
		f = &flight{id: id, epoch: epoch}
		f.waiters, t.byKey[id], created = f.firstWaiter[:0], f, f
	}
	if w != nil {
		f.waiters = append(f.waiters, *w)
	}
	return created
}

// remove returns the last waiters of a flight, which nobody can join from now on.
func (t *flights) remove(f *flight) (waiters []waiter) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.byKey[f.id] == f {
		delete(t.byKey, f.id)
	}
	waiters, f.waiters = f.waiters, nil
	return waiters
}

func (t *flights) removeStaleTakers(f *flight) []waiter {
	t.mu.Lock()
	defer t.mu.Unlock()
	return f.removeWaitersLocked(func(w waiter) bool { return w.takesStale })
}

func (t *flights) removeUDPClients() (removed []waiter) {
	t.mu.Lock()
	defer t.mu.Unlock()
	for _, f := range t.byKey {
		removed = append(removed, f.removeWaitersLocked(func(w waiter) bool { return w.client != nil })...)
	}
	return removed
}

func (f *flight) removeWaitersLocked(leaves func(waiter) bool) (removed []waiter) {
	var staying []waiter
	for _, w := range f.waiters {
		if leaves(w) {
			removed = append(removed, w)
		} else {
			staying = append(staying, w)
		}
	}
	f.waiters = staying
	return removed
}
