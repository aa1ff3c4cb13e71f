package resolver

import (
	"encoding/binary"
	"slices"
	"time"

	"github.com/miekg/dns"

	"github.com/strongname/strongname/resolver/internal/dnswire"
)

// Serving stale data, as in RFC 8767. Only an upstream's own answers go stale.
// The answer for a strong name is always made anew, after a check of its policy.
const (
	staleAfter  = 1800 * time.Millisecond
	staleTTL    = 30
	maxStaleAge = 24 * 60 * 60

	// An answer is fetched again if it is asked for in the last tenth of its life.
	prefetchShare = 10
)

// serveStale gives the last answer to the waiters who take one. It is cached as
// it is given, so that the next clients do not wait for a failing upstream too.
func (f *flight) serveStale(b *batch) {
	a := f.forwarder.lastAnswer(f.key, f.forwarder.now())
	if a == nil {
		return
	}
	if a.stale {
		f.forwarder.cache.putSince(f.epoch, f.key, a)
	}
	for _, w := range f.forwarder.flights.release(f, func(w waiter) bool { return w.takesStale }) {
		w.deliver(a, b)
	}
}

// lastAnswer returns what can stand in for an upstream's answer, or nil.
func (f *Forwarder) lastAnswer(k key, now unixTime) *answer {
	switch last := f.cache.find(k, now); {
	case last == nil || now >= last.staleUntil || f.routing.Load().noStale:
		return nil
	case last.stale || now >= last.expires:
		return last.staleCopy(now)
	default: // a prefetch has failed, and there is still time
		return &last.answer
	}
}

// allowStale leaves out answers with AD. The signatures may have expired, and
// without the bit a DANE client would take the zone for unsigned.
func (a *answer) allowStale() {
	if dnswire.Uint16At(a.wire, dnswire.OffsetFlags)&dnswire.FlagAD == 0 {
		a.staleUntil = a.expires + maxStaleAge
	}
}

func (a *answer) staleCopy(now unixTime) *answer {
	why := reason{dns.ExtendedErrorCodeStaleAnswer, "no upstream gave a fresh answer"}
	if a.rcode() == dns.RcodeNameError {
		why.code = dns.ExtendedErrorCodeStaleNXDOMAINAnswer
	}
	stale := *a
	stale.setParts(slices.Concat(a.wire, why.option(), a.ttlOffsets()), len(a.wire), len(a.ttlOffsets()))
	stale.stale, stale.made, stale.expires = true, now, min(now+staleTTL, a.staleUntil)
	for i := 0; i < len(a.ttlOffsets()); i += 2 {
		binary.BigEndian.PutUint32(stale.wire[dnswire.Uint16At(a.ttlOffsets(), i):], staleTTL)
	}
	return &stale
}

// claimPrefetch is true once for an answer that is near its end.
func (c *cache) claimPrefetch(k key, a *answer, now unixTime) bool {
	if (a.expires-now)*prefetchShare > a.expires-a.made {
		return false
	}
	e := c.find(k, now)
	return e != nil && &e.answer == a && !e.prefetched.Load() && !e.prefetched.Swap(true)
}
