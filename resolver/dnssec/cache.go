package dnssec

import (
	"context"
	"crypto/sha256"
	"math"
	"sync"

	"github.com/hashicorp/golang-lru/v2/simplelru"
	"github.com/miekg/dns"
)

const (
	// Strangers choose the zones. A key that is evicted is only fetched again.
	cacheBytes = 4 << 20
	// failureTTL spares the upstream a broken zone's retries (RFC 9520), and lets a forgery pass quickly.
	failureTTL = 2
	// Keys are fetched again for a signature by an unknown one, but no more often than this.
	rolloverSeconds = 30
)

// A cutID holds the anchors, so that what one set proves is never used under another.
type cutID struct {
	anchors [sha256.Size]byte
	name    name
}

type cachedCut struct {
	cut
	made int64
	size int
}

type cutCache struct {
	mu      sync.Mutex
	entries *simplelru.LRU[cutID, cachedCut]
	size    int
	// pending has a channel for each cut that is being sought, closed when that ends.
	pending map[cutID]chan struct{}
}

func newCutCache() *cutCache {
	c := &cutCache{pending: map[cutID]chan struct{}{}}
	c.entries, _ = simplelru.NewLRU(math.MaxInt, func(_ cutID, old cachedCut) { c.size -= old.size }) // the count is positive
	return c
}

// remembered returns a cut from the cache, or else from find. Lookups that want
// the same one take turns, so none inherits another's deadline or spent budget.
func (l *lookup) remembered(ctx context.Context, n name, find func() cut) cut {
	if found, ok := l.cuts[n]; ok {
		return found
	}
	id := cutID{l.anchors.id, n}
	for {
		now := l.clock().Unix()
		cached, found, busy := l.cache.claim(id, now, l.maxAge)
		if found {
			l.usedOldKeys = l.usedOldKeys || now-cached.made > rolloverSeconds
			l.cuts[n] = cached.cut
			return cached.cut
		}
		if busy == nil {
			break
		}
		select {
		case <-busy:
		case <-ctx.Done():
			return cut{failed: unanswered(question{n, dns.TypeDS}, ctx.Err())}
		}
	}
	defer l.cache.release(id)
	found := find()
	// A second try must not put a failure in the place of keys that are still good.
	if found.failed != nil && found.failed.status == Bogus && l.maxAge == maxTTL {
		found.ttl = failureTTL
	}
	if found.ttl > 0 && l.spent == nil {
		l.cache.put(id, found, l.now)
	}
	l.cuts[n] = found
	return found
}

// claim returns an entry, or else a channel to wait on, or else the duty to call
// release. A second try is not given the failure of the first.
func (c *cutCache) claim(id cutID, now, maxAge int64) (cached cachedCut, found bool, busy chan struct{}) {
	c.mu.Lock()
	defer c.mu.Unlock()
	cached, found = c.entries.Get(id)
	if age := now - cached.made; found && 0 <= age && age < int64(cached.ttl) && age <= maxAge && (cached.failed == nil || maxAge == maxTTL) {
		return cached, true, nil
	}
	if busy = c.pending[id]; busy == nil {
		c.pending[id] = make(chan struct{})
	}
	return cachedCut{}, false, busy
}

func (c *cutCache) release(id cutID) {
	c.mu.Lock()
	defer c.mu.Unlock()
	close(c.pending[id])
	delete(c.pending, id)
}

func (c *cutCache) put(id cutID, found cut, now int64) {
	entry := cachedCut{found, now, len(id.name) + found.size()}
	c.mu.Lock()
	defer c.mu.Unlock()
	c.entries.Remove(id)
	c.entries.Add(id, entry)
	for c.size += entry.size; c.size > cacheBytes; {
		c.entries.RemoveOldest()
	}
}

// size is a generous estimate, in bytes.
func (c cut) size() int {
	const entryOverhead, partOverhead = 512, 128
	size := entryOverhead
	if c.failed != nil {
		size += len(c.failed.reason)
	}
	if c.zone == nil {
		return size
	}
	if c.zone.insecure != nil {
		size += len(c.zone.insecure.reason)
	}
	for _, k := range c.zone.keys {
		size += partOverhead + len(k.Hdr.Name) + len(k.PublicKey)
	}
	for _, link := range c.zone.links {
		size += partOverhead + len(link.Owner) + len(link.Signer)
	}
	return size
}
