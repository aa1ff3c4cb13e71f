package cache

import (
	"encoding/binary"

	"github.com/miekg/dns"

	"github.com/strongname/strongname/resolver/internal/dnswire"
)

// Serving stale data, as in RFC 8767. Only an upstream's own answers go stale.
// The answer for a strong name is always made anew, after a check of its policy.
const (
	staleTTL    = 30
	maxStaleAge = 24 * 60 * 60

	// PrefetchShare has an answer fetched again if it is asked for in the last tenth of its life.
	PrefetchShare = 10
)

// HasLastAnswer reports whether [Cache.LastAnswer] has something to give.
func (c *Cache) HasLastAnswer(k Key, now UnixTime) bool {
	last := c.find(k, now)
	return last != nil && now < last.StaleUntil
}

// LastAnswer returns what can stand in for an upstream's answer, or nil.
func (c *Cache) LastAnswer(k Key, now UnixTime) *Answer {
	switch last := c.find(k, now); {
	case last == nil || now >= last.StaleUntil:
		return nil
	case last.Stale || now >= last.Expires:
		return last.staleCopy(now)
	default: // a prefetch has failed, and there is still time
		return &last.Answer
	}
}

// AllowStale leaves out answers with AD. The signatures may have expired, and
// without the bit a DANE client would take the zone for unsigned.
func (a *Answer) AllowStale() {
	if dnswire.Uint16At(a.data, dnswire.OffsetFlags)&dnswire.FlagAD == 0 {
		a.StaleUntil = a.Expires + maxStaleAge
	}
}

func (a *Answer) staleCopy(now UnixTime) *Answer {
	why := dnswire.Reason{Code: dns.ExtendedErrorCodeStaleAnswer, Text: "no upstream gave a fresh answer"}
	if a.Rcode() == dns.RcodeNameError {
		why.Code = dns.ExtendedErrorCodeStaleNXDOMAINAnswer
	}
	stale := *a
	stale.setParts(a.wire(), why.Option(), a.ttlOffsets())
	stale.Stale, stale.Made, stale.Expires = true, now, min(now+staleTTL, a.StaleUntil)
	for i := 0; i < len(a.ttlOffsets()); i += 2 {
		binary.BigEndian.PutUint32(stale.data[dnswire.Uint16At(a.ttlOffsets(), i):], staleTTL)
	}
	return &stale
}

// ClaimPrefetch is true once for an answer that is near its end.
func (c *Cache) ClaimPrefetch(k Key, a *Answer, now UnixTime) bool {
	if (a.Expires-now)*PrefetchShare > a.Expires-a.Made {
		return false
	}
	e := c.find(k, now)
	return e != nil && &e.Answer == a && !e.prefetched.Load() && !e.prefetched.Swap(true)
}
