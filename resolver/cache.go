package resolver

import (
	"bytes"
	"hash/maphash"
	"sync"
	"sync/atomic"
)

const (
	cacheShards = 16
	// entryOverhead is an entry and its share of the map, as BenchmarkCacheAccounting measures.
	entryOverhead = 192
)

// A cache holds answers up to a total size. It evicts by SIEVE (Zhang et al.,
// NSDI 2024): a hit only sets a flag, so unlike an LRU it needs no write lock,
// and names that are asked once go before those that are asked again.
type cache struct {
	seed   maphash.Seed
	shards [cacheShards]shard
}

type shard struct {
	mu        sync.RWMutex
	entries   map[uint64]*entry
	freeBytes int
	capacity  int
	// hand moves from oldest to newest, looking for an entry to evict.
	newest, oldest, hand *entry

	_ [56]byte // keeps each lock on a cache line of its own
}

type entry struct {
	answer
	variant      variant
	visited      atomic.Bool
	hash         uint64
	older, newer *entry
}

func newCache(maxBytes int) *cache {
	c := &cache{seed: maphash.MakeSeed()}
	for i := range c.shards {
		s := &c.shards[i]
		s.entries, s.capacity, s.freeBytes = map[uint64]*entry{}, maxBytes/cacheShards, maxBytes/cacheShards
	}
	return c
}

func (c *cache) get(k key, now unixTime) *answer {
	hash := maphash.Bytes(c.seed, k)
	s := &c.shards[hash%cacheShards]
	s.mu.RLock()
	e := s.entries[hash]
	s.mu.RUnlock()
	if e == nil || now >= e.expires || now < e.made || e.variant != k.variant() || !bytes.HasPrefix(e.wire[headerSize:], k[:len(k)-1]) {
		return nil
	}
	if !e.visited.Load() {
		e.visited.Store(true)
	}
	return &e.answer
}

func (c *cache) put(k key, a *answer) {
	e := &entry{answer: *a, variant: k.variant(), hash: maphash.Bytes(c.seed, k)}
	s := &c.shards[e.hash%cacheShards]
	if a.expires <= a.made || e.size() > s.capacity {
		return
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if replaced := s.entries[e.hash]; replaced != nil {
		e.visited.Store(true)
		s.remove(replaced)
	}
	for s.freeBytes < e.size() {
		s.remove(s.victim(a.made))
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
	return entryOverhead + cap(e.wire) // the answer's other slices lie within that
}

func (s *shard) victim(now unixTime) *entry {
	for ; ; s.hand = s.hand.newer {
		if s.hand == nil {
			s.hand = s.oldest
		}
		if !s.hand.visited.Swap(false) || now >= s.hand.expires {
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
