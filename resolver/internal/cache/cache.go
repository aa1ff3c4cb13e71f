// Package cache keeps DNS answers in wire form, so that a hit is a copy and a few patches.
//
// An [Answer] comes from an upstream's reply by [CopyReply] or, where that declines,
// [RebuildReply]; or from our own records by [NewAnswer] or [Failure]. [Cache.Put]
// stores it under its [Key]. For a client's query, [KeyOf] gives the key,
// [Cache.Get] the answer and [Answer.AppendReply] the reply, and none of them allocates.
package cache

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

// A Cache holds answers up to a total size. It evicts by SIEVE (Zhang et al.,
// NSDI 2024): a hit only sets a flag, so unlike an LRU it needs no write lock,
// and names that are asked once go before those that are asked again.
type Cache struct {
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
	Answer
	// The name of the key is that in the answer.
	rrType, class       uint16
	variant             Variant
	visited, prefetched atomic.Bool
	hash                uint64
	older, newer        *entry
}

// New returns an empty cache.
func New(maxBytes int) *Cache {
	c := &Cache{seed: maphash.MakeSeed()}
	for i := range c.shards {
		s := &c.shards[i]
		s.entries, s.capacity, s.freeBytes = map[uint64]*entry{}, maxBytes/cacheShards, maxBytes/cacheShards
	}
	return c
}

// Resize evicts what no longer fits.
func (c *Cache) Resize(maxBytes int) {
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

func (c *Cache) hash(k Key) uint64 {
	return maphash.Bytes(c.seed, k.Name) + uint64(k.Variant)<<32 + uint64(k.Class)<<16 + uint64(k.Type)
}

func (c *Cache) shardFor(k Key, hash uint64) *shard {
	if k.Has(Own) {
		return &c.shards[cacheShards-1]
	}
	return &c.shards[hash%(cacheShards-1)]
}

// Get returns an answer that has not expired, or nil.
func (c *Cache) Get(k Key, now UnixTime) *Answer {
	if e := c.find(k, now); e != nil && now < e.Expires {
		return &e.Answer
	}
	return nil
}

// find returns expired entries too.
func (c *Cache) find(k Key, now UnixTime) *entry {
	hash := c.hash(k)
	s := c.shardFor(k, hash)
	s.mu.RLock()
	e := s.entries[hash]
	s.mu.RUnlock()
	if e == nil || now < e.Made || !e.answers(k) {
		return nil
	}
	if !e.visited.Load() {
		e.visited.Store(true)
	}
	return e
}

// Delete removes an answer, if there is one.
func (c *Cache) Delete(k Key) { c.Put(k, new(Answer)) }

// Flush removes the entries that match, and returns their number.
func (c *Cache) Flush(matches func(Key) bool) (count int) {
	c.epoch.Add(1)
	for i := range c.shards {
		s := &c.shards[i]
		s.mu.Lock()
		for _, e := range s.entries {
			if matches(e.key()) {
				s.remove(e)
				count++
			}
		}
		s.mu.Unlock()
	}
	return count
}

// Epoch changes at each [Cache.Flush].
func (c *Cache) Epoch() uint64 { return c.epoch.Load() }

// Put keeps a copy of an answer until it expires or is evicted.
func (c *Cache) Put(k Key, a *Answer) { c.PutSince(c.Epoch(), k, a) }

// PutSince is Put, unless the cache was flushed after epoch. It removes the older
// answer even if the new one cannot be kept.
func (c *Cache) PutSince(epoch uint64, k Key, a *Answer) {
	e := &entry{Answer: *a, rrType: k.Type, class: k.Class, variant: k.Variant, hash: c.hash(k)}
	s := c.shardFor(k, e.hash)
	s.mu.Lock()
	defer s.mu.Unlock()
	if epoch != c.Epoch() {
		return
	}
	if replaced := s.entries[e.hash]; replaced != nil {
		e.visited.Store(true)
		s.remove(replaced)
	}
	if a.Expires <= a.Made || e.size() > s.capacity {
		return
	}
	for s.freeBytes < e.size() {
		victim := s.victim(a.Made)
		s.remove(victim)
		if a.Made < victim.Expires {
			s.evictions++
		}
	}
	s.entries[e.hash] = e
	s.freeBytes -= e.size()
	e.older = s.newest
	if e.older != nil {
		e.older.newer = e
	} else {
		s.oldest = e
	}
	s.newest = e
}

// Stats describe what a cache holds.
type Stats struct {
	Entries, Bytes int
	// Evictions counts the answers that were pushed out before they expired.
	Evictions uint64
}

// Stats locks one shard at a time.
func (c *Cache) Stats() (stats Stats) {
	for i := range c.shards {
		s := &c.shards[i]
		s.mu.RLock()
		stats.Entries += len(s.entries)
		stats.Bytes += s.capacity - s.freeBytes
		stats.Evictions += s.evictions
		s.mu.RUnlock()
	}
	return stats
}

// answers tells apart the keys that have one hash. No name begins with another.
func (e *entry) answers(k Key) bool {
	return e.rrType == k.Type && e.class == k.Class && e.variant == k.Variant && bytes.HasPrefix(e.data[dnswire.HeaderSize:], k.Name)
}

func (e *entry) key() Key {
	rest := e.data[dnswire.HeaderSize:]
	owner, _, _ := dnswire.SplitQuestion(rest[:dnswire.QuestionSize(rest)])
	return Key{owner, e.rrType, e.class, e.variant}
}

func (e *entry) size() int { return entryOverhead + len(e.data) }

func (s *shard) victim(now UnixTime) *entry {
	for ; ; s.hand = s.hand.newer {
		if s.hand == nil {
			s.hand = s.oldest
		}
		if !s.hand.visited.Swap(false) || now >= max(s.hand.Expires, s.hand.StaleUntil) {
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
