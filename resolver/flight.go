package resolver

import (
	"context"
	"slices"
	"sync"
	"time"

	"github.com/strongname/strongname/resolver/internal/dnswire"
)

const (
	// Under the 5 s after which a stub resolver gives up on us.
	upstreamTimeout = 3500 * time.Millisecond
	// Each upstream is asked this often, since a packet may be lost.
	upstreamRounds = 2
)

// A flight is one question on its way through the upstreams. It has no goroutine:
// replies and its timer move it on, and it leaves what is to be sent in their batch.
type flight struct {
	forwarder *Forwarder
	key       key
	peers     []*peer
	// epoch is the cache's when the flight began.
	epoch uint64
	// waiters is guarded by the lock of the Forwarder's flights.
	waiters []waiter

	mu             sync.Mutex
	attempts       []*attempt
	timer          *time.Timer
	began, hedgeAt time.Time
	late, ended    bool

	// Most flights have one waiter and one attempt, which so need no allocation.
	firstWaiter  [1]waiter
	firstAttempt attempt
	attemptSpace [2]*attempt
}

func (f *flight) begin(b *batch) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.began, f.attempts = time.Now(), f.attemptSpace[:0]
	if !f.askNext(f.began, upstreamRounds, b) {
		f.fail(b)
		return
	}
	for _, p := range f.peers {
		if p != f.attempts[0].peer && !f.forwarder.skipsForLoop(p) && p.claimTrial(f.key.isOwn(), f.began) {
			f.ask(p, f.began, b)
			break
		}
	}
	f.timer = time.AfterFunc(f.hedgeAt.Sub(f.began), f.tick)
}

// askNext asks the best of the peers that were asked least, if that is under rounds times.
func (f *flight) askNext(now time.Time, rounds int, b *batch) bool {
	var best *peer
	var bestRank time.Duration
	for _, p := range f.peers {
		count := f.timesAsked(p)
		if count > rounds || count == rounds && best == nil || f.forwarder.skipsForLoop(p) {
			continue
		}
		if rank := p.rank(f.key.isOwn()); count < rounds || rank < bestRank {
			best, bestRank, rounds = p, rank, count
		}
	}
	if best == nil {
		return false
	}
	f.ask(best, now, b)
	wait := best.noteAsked(f.key.isOwn(), now)
	if !slices.ContainsFunc(f.peers, func(p *peer) bool { return f.timesAsked(p) == 0 }) {
		wait = maxHedge // asking again only helps with a lost packet, which is rarer than a slow name
	}
	f.hedgeAt = now.Add(wait)
	return true
}

// timesAsked counts as spent a peer that has refused, or whose stream is still
// to reply: neither has lost a packet.
func (f *flight) timesAsked(p *peer) (count int) {
	for _, a := range f.attempts {
		if a.peer != p {
			continue
		}
		if a.refusal() != nil || a.err == nil && !p.isUDP() {
			return upstreamRounds
		}
		count++
	}
	return count
}

func (f *flight) ask(p *peer, now time.Time, b *batch) {
	a := &f.firstAttempt
	if len(f.attempts) > 0 {
		a = new(attempt)
	}
	*a = attempt{forwarder: f.forwarder, owner: f, key: f.key, peer: p, sent: now}
	f.attempts = append(f.attempts, a)
	b.attempts = append(b.attempts, a)
}

// beginWith takes the answer from a function that waits, in place of the peers.
func (f *flight) beginWith(resolve func(context.Context, key) *answer) {
	locked := func(step func(*batch)) {
		b := newBatch()
		defer b.release()
		f.mu.Lock()
		defer f.mu.Unlock()
		if !f.ended {
			step(b)
		}
	}
	f.timer = time.AfterFunc(staleAfter, func() { locked(f.serveStale) })
	go func() {
		a := f.forwarder.guard(f.key, func() *answer { return resolve(context.Background(), f.key) })
		locked(func(b *batch) {
			if dnswire.IsAnswer(a.rcode()) {
				f.succeed(a, b)
				return
			}
			if a.unanswered {
				f.serveStale(b)
			}
			f.end(a, b)
		})
	}()
}

func (f *flight) tick() {
	b := newBatch()
	defer b.release()
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.ended {
		return
	}
	now, deadline := time.Now(), f.began.Add(upstreamTimeout)
	if !now.Before(deadline) {
		f.fail(b)
		return
	}
	if !now.Before(f.hedgeAt) {
		for _, a := range f.attempts {
			a.peer.noteOverdue(f.key.isOwn(), a.sent)
		}
		if !f.askNext(now, upstreamRounds, b) {
			f.hedgeAt = deadline
		}
	}
	if !f.late && now.Sub(f.began) >= staleAfter {
		f.late = true
		f.serveStale(b)
	}
	wait := min(f.hedgeAt.Sub(now), deadline.Sub(now))
	if !f.late {
		wait = min(wait, staleAfter-now.Sub(f.began))
	}
	f.timer.Reset(wait)
}

// settle takes the outcome of an attempt. Those that come after the end still
// tell how their upstream is.
func (f *flight) settle(a *attempt, got *answer, err error, b *batch) {
	now := time.Now()
	f.forwarder.noteOutcome(a, err, now)
	f.mu.Lock()
	defer f.mu.Unlock()
	a.err = err
	switch {
	case f.ended:
	case err == nil:
		f.succeed(got, b)
	case slices.ContainsFunc(f.attempts, func(a *attempt) bool { return a.err == nil }):
		f.askNext(now, 1, b)
	case !f.askNext(now, upstreamRounds, b):
		f.fail(b)
	}
}

func (f *flight) succeed(a *answer, b *batch) {
	if f.key.variant()&variantRaw == 0 {
		a.allowStale()
		f.forwarder.cache.putSince(f.epoch, f.key, a)
	}
	f.end(a, b)
}

func (f *flight) fail(b *batch) {
	f.serveStale(b)
	f.end(f.forwarder.explainFailure(f), b)
}

func (f *flight) end(a *answer, b *batch) {
	f.ended = true
	if f.timer != nil {
		f.timer.Stop()
	}
	for _, w := range f.forwarder.flights.land(f) {
		w.deliver(a, b)
	}
}
