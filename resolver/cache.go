package resolver

import (
	"bytes"
	"hash/maphash"
	"sync"
	"sync/atomic"

	"github.com/strongname/strongname/resolver/internal/dnswire"
)

const (
	// The last shard has the answers to own lookups, and the others those for strangers.
	cacheShards = 16 + 1
	// entryOverhead is an entry and its share of the map, as BenchmarkCacheAccounting measures.
	entryOverhead = 160
)

// A cache holds answers up to a total size. It evicts by SIEVE (Zhang et al.,
// NSDI 2024): a hit only sets a flag, so unlike an LRU it needs no write lock,
// and names that are asked once go before those that are asked again.
type cache struct {
	seed maphash.Seed
	// epoch counts the flushes, so that an answer asked for before one is not kept after it.
	epoch  atomic.Uint64
	shards [cacheShards]shard
}

type shard struct {
	mu        sync.RWMutex
	entries   map[uint64]*entry
	freeBytes int
	capacity  int
	// hand moves from oldest to newest, looking for an entry to evict.
	newest, oldest, hand *entry
	evictions            uint64

	_ [48]byte // keeps each lock on a cache line of its own
}

type entry struct {
	answer
	variant             variant
	visited, prefetched atomic.Bool
	hash                uint64
	older, newer        *entry
}

func newCache(maxBytes int) *cache {
	c := &cache{seed: maphash.MakeSeed()}
	for i := range c.shards {
		s := &c.shards[i]
		s.entries, s.capacity, s.freeBytes = map[uint64]*entry{}, maxBytes/cacheShards, maxBytes/cacheShards
	}
	return c
}

func (c *cache) resize(maxBytes int) {
	for i := range c.shards {
		s := &c.shards[i]
		s.mu.Lock()
		s.freeBytes, s.capacity = s.freeBytes+maxBytes/cacheShards-s.capacity, maxBytes/cacheShards
		for s.freeBytes < 0 {
			s.remove(s.victim(0))
		}
		s.mu.Unlock()
	}
}

func (c *cache) shardFor(k key, hash uint64) *shard {
	if k.isOwn() {
		return &c.shards[cacheShards-1]
	}
	return &c.shards[hash%(cacheShards-1)]
}

// get returns an answer that has not expired, or nil.
func (c *cache) get(k key, now unixTime) *answer {
	if e := c.find(k, now); e != nil && now < e.expires {
		return &e.answer
	}
	return nil
}

// find returns expired entries too.
func (c *cache) find(k key, now unixTime) *entry {
	hash := maphash.Bytes(c.seed, k)
	s := c.shardFor(k, hash)
	s.mu.RLock()
	e := s.entries[hash]
	s.mu.RUnlock()
	if e == nil || now < e.made || e.variant != k.variant() || !bytes.HasPrefix(e.wire[dnswire.HeaderSize:], k[:len(k)-1]) {
		return nil
	}
	if !e.visited.Load() {
		e.visited.Store(true)
	}
	return e
}

func (c *cache) delete(k key) { c.put(k, new(answer)) }

// flush removes the entries that match, and returns their number.
func (c *cache) flush(matches func(key) bool) (count int) {
	c.epoch.Add(1)
	var k key
	for i := range c.shards {
		s := &c.shards[i]
		s.mu.Lock()
		for _, e := range s.entries {
			question := e.wire[dnswire.HeaderSize:]
			if k = append(append(k[:0], question[:dnswire.QuestionSize(question)]...), byte(e.variant)); matches(k) {
				s.remove(e)
				count++
			}
		}
		s.mu.Unlock()
	}
	return count
}

func (c *cache) put(k key, a *answer) { c.putSince(c.epoch.Load(), k, a) }

// putSince removes the older answer even if the new one cannot be kept.
func (c *cache) putSince(epoch uint64, k key, a *answer) {
	e := &entry{answer: *a, variant: k.variant(), hash: maphash.Bytes(c.seed, k)}
	s := c.shardFor(k, e.hash)
	s.mu.Lock()
	defer s.mu.Unlock()
	if epoch != c.epoch.Load() {
		return
	}
	if replaced := s.entries[e.hash]; replaced != nil {
		e.visited.Store(true)
		s.remove(replaced)
	}
	if a.expires <= a.made || e.size() > s.capacity {
		return
	}
	for s.freeBytes < e.size() {
		victim := s.victim(a.made)
		if s.remove(victim); a.made < victim.expires {
			s.evictions++
		}
	}
	s.entries[e.hash] = e
	s.freeBytes -= e.size()
	if e.older = s.newest; e.older != nil {
		e.older.newer = e
	} else {
		s.oldest = e
	}
	s.newest = e
}

func (e *entry) size() int {
	return entryOverhead + cap(e.wire) // the answer's other parts lie within that
}

func (s *shard) victim(now unixTime) *entry {
	for ; ; s.hand = s.hand.newer {
		if s.hand == nil {
			s.hand = s.oldest
		}
		if !s.hand.visited.Swap(false) || now >= max(s.hand.expires, s.hand.staleUntil) {
			return s.hand
		}
	}
}

func (s *shard) remove(e *entry) {
	if s.hand == e {
		s.hand = e.newer
	}
	if e.older != nil {
		e.older.newer = e.newer
	} else {
		s.oldest = e.newer
	}
	if e.newer != nil {
		e.newer.older = e.older
	} else {
		s.newest = e.older
	}
	delete(s.entries, e.hash)
	s.freeBytes += e.size()
}
