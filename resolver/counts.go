package resolver

import (
	"sync"
	"sync/atomic"

	"github.com/miekg/dns"

	"github.com/strongname/strongname/resolver/internal/cache"
)

// An event is something that a Server counts.
type event uint8

const (
	udpQuery event = iota
	tcpQuery
	cacheHit
	cacheMiss
	staleAnswer
	overRate
	overload
	// response is followed by one event for each of the rcodes.
	response

	eventCount = int(response) + len(rcodes)
)

// rcodes names all that we send, by number, but for BADVERS in the last place.
var rcodes = [...]string{"NOERROR", "FORMERR", "SERVFAIL", "NXDOMAIN", "NOTIMP", "REFUSED", "YXDOMAIN", "BADVERS"}

// counts belong to one goroutine, so a query costs it a few plain additions.
type counts [eventCount]uint64

func (c *counts) addResponse(rcode int) { c[response+event(min(rcode, dns.RcodeYXDomain+1))]++ }

func (c *counts) addAnswer(a *cache.Answer) {
	c.addResponse(a.Rcode())
	if a.Stale {
		c[staleAnswer]++
	}
}

// sharedCounts is where a reader publishes its counts, once for each batch.
type sharedCounts struct {
	// The padding keeps it off the cache lines of other cores.
	_      [64]byte
	totals [eventCount]atomic.Uint64
	_      [64]byte
}

func (a *sharedCounts) take(c *counts) {
	for i, count := range c {
		if count > 0 {
			a.totals[i].Add(count)
			c[i] = 0
		}
	}
}

func (a *sharedCounts) addTo(c *counts) {
	for i := range c {
		c[i] += a.totals[i].Load()
	}
}

// counters has all the counts of a Server.
type counters struct {
	// common has the answers that had to wait, and the counts of readers that have ended.
	common sharedCounts

	mu   sync.Mutex
	open map[*sharedCounts]struct{}
}

func (all *counters) addReader() *sharedCounts {
	a := new(sharedCounts)
	all.mu.Lock()
	defer all.mu.Unlock()
	all.open[a] = struct{}{}
	return a
}

func (all *counters) removeReader(a *sharedCounts) {
	var last counts
	a.addTo(&last)
	all.mu.Lock()
	defer all.mu.Unlock()
	all.common.take(&last)
	delete(all.open, a)
}

func (all *counters) addAnswer(a *cache.Answer) {
	var one counts
	one.addAnswer(a)
	all.common.take(&one)
}

func (all *counters) sum() (c counts) {
	all.mu.Lock()
	defer all.mu.Unlock()
	all.common.addTo(&c)
	for a := range all.open {
		a.addTo(&c)
	}
	return c
}
