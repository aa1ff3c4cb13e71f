package resolver

import (
	"bytes"
	"context"
	"sync"
	"time"

	"github.com/miekg/dns"

	"github.com/strongname/strongname/resolver/internal/cache"
	"github.com/strongname/strongname/resolver/internal/dnswire"
	"github.com/strongname/strongname/resolver/internal/udp"
	"github.com/strongname/strongname/resolver/internal/upstream"
)

// staleAfter is how long a client waits for an upstream, if there is expired data to give it (RFC 8767).
const staleAfter = 1800 * time.Millisecond

// A flight is a question that the cache could not answer, and those who wait for it.
type flight struct {
	forwarder *Forwarder
	id        flightKey
	// epoch is the cache's when the flight began.
	epoch uint64
	// exchange has the key. It is not started if the answer is to be validated.
	exchange upstream.Exchange

	// waiters is guarded by the lock of the Forwarder's flights. Most flights have
	// one, which so needs no allocation.
	waiters     []waiter
	firstWaiter [1]waiter

	// mu guards the rest, and keeps a stale answer from replacing a fresh one.
	mu         sync.Mutex
	staleTimer *time.Timer
	ended      bool
}

// fetch returns our own answer, if there is one. Otherwise it returns nil, and has
// the upstreams' delivered to w, if that is not nil. It never waits. Every question
// for an upstream passes through here.
func (f *Forwarder) fetch(k cache.Key, w *waiter, out *upstream.Outbox) *cache.Answer {
	epoch := f.cache.Epoch() // before the routing, which is replaced before the epoch ends
	var peers []*upstream.Peer
	madeHere := f.guard(k, func() (madeHere *cache.Answer) {
		madeHere, peers = f.route(k)
		return madeHere
	})
	if madeHere != nil {
		return madeHere
	}
	if flight := f.flights.join(k, epoch, w); flight != nil {
		k.Name = bytes.Clone(k.Name)
		flight.forwarder = f
		flight.begin(k, peers, out)
	}
	return nil
}

func (f *Forwarder) fetchAndWait(ctx context.Context, k cache.Key, takesStale bool) *cache.Answer {
	out, result := upstream.NewOutbox(), make(chan *cache.Answer, 1)
	madeHere := f.fetch(k, &waiter{result: result, takesStale: takesStale}, out)
	out.Release()
	if madeHere != nil {
		return madeHere
	}
	select {
	case a := <-result:
		return a
	case <-ctx.Done():
		return cache.Failure(k, dns.RcodeServerFailure, dnswire.Reason{Text: ctx.Err().Error()})
	}
}

func (f *flight) begin(k cache.Key, peers []*upstream.Peer, out *upstream.Outbox) {
	forwarder, x := f.forwarder, &f.exchange
	r := forwarder.routing.Load()
	x.Key, x.Peers, x.TrustsAD, x.Owner = k, peers, r.trustFor(k), f
	if forwarder.cache.HasLastAnswer(k, forwarder.now()) {
		f.staleTimer = time.AfterFunc(staleAfter, f.serveStale)
	}
	if r.validates(k) {
		go f.validate()
	} else {
		forwarder.client.Start(x, out)
	}
}

// finishExchanges answers the clients of several flights with one system call.
func finishExchanges(finished []*upstream.Exchange) {
	replies := udp.NewReplies()
	defer replies.Release()
	for _, x := range finished {
		f := x.Owner.(*flight) //nolint:forcetypeassert // begin has set it
		if x.AnsweredBy == nil {
			f.serveStale()
		}
		f.end(x.Answer, replies)
	}
}

// validate lets no stale answer hide a bogus one.
func (f *flight) validate() {
	k := f.exchange.Key
	a := f.forwarder.guard(k, func() *cache.Answer { return f.forwarder.fetchValidated(context.Background(), k) })
	if a.Unanswered {
		f.serveStale()
	}
	replies := udp.NewReplies()
	defer replies.Release()
	f.end(a, replies)
}

// end stores the answer, unless it is a failure, and gives it to all who still wait.
func (f *flight) end(a *cache.Answer, replies *udp.Replies) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.ended = true
	if f.staleTimer != nil {
		f.staleTimer.Stop()
	}
	if k := f.exchange.Key; dnswire.IsAnswer(a.Rcode()) && !k.Has(cache.Raw) {
		a.AllowStale()
		f.forwarder.cache.PutSince(f.epoch, k, a)
	}
	for _, w := range f.forwarder.flights.remove(f) {
		w.deliver(a, replies)
	}
}

// serveStale gives the last answer to the waiters who take one. It is cached as
// it is given, so that the next clients do not wait for a failing upstream too.
func (f *flight) serveStale() {
	replies := udp.NewReplies()
	defer replies.Release()
	f.mu.Lock()
	defer f.mu.Unlock()
	a := f.forwarder.lastAnswer(f.exchange.Key, f.forwarder.now())
	if f.ended || a == nil {
		return
	}
	if a.Stale {
		f.forwarder.cache.PutSince(f.epoch, f.exchange.Key, a)
	}
	for _, w := range f.forwarder.flights.removeStaleTakers(f) {
		w.deliver(a, replies)
	}
}

// lastAnswer returns what can stand in for an upstream's answer, or nil.
func (f *Forwarder) lastAnswer(k cache.Key, now cache.UnixTime) *cache.Answer {
	if f.routing.Load().noStale {
		return nil
	}
	return f.cache.LastAnswer(k, now)
}
