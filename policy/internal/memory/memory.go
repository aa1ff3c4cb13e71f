// Package memory keeps the most recently used values up to a total size, of which
// no site can take more than a share.
package memory

import (
	"math"
	"sync"

	"github.com/hashicorp/golang-lru/v2/simplelru"
)

// A Cache is safe for concurrent use.
type Cache[K comparable, V any] struct {
	maxBytes, maxSiteBytes int

	mu        sync.Mutex
	items     *simplelru.LRU[K, item[V]]
	bytes     int
	siteBytes map[string]int
}

type item[V any] struct {
	value V
	site  string
	size  int
}

// New returns a Cache that it takes so many sites to fill.
func New[K comparable, V any](maxBytes, shares int) *Cache[K, V] {
	c := &Cache[K, V]{maxBytes: maxBytes, maxSiteBytes: maxBytes / shares, siteBytes: map[string]int{}}
	c.items, _ = simplelru.NewLRU(math.MaxInt, func(_ K, gone item[V]) { c.charge(gone.site, -gone.size) }) // the size is positive
	return c
}

func (c *Cache[K, V]) charge(site string, size int) {
	c.bytes += size
	c.siteBytes[site] += size
	if c.siteBytes[site] == 0 {
		delete(c.siteBytes, site)
	}
}

// Get counts as a use of the value.
func (c *Cache[K, V]) Get(key K) (V, bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	found, ok := c.items.Get(key)
	return found.value, ok
}

// Peek leaves the order of eviction as it is.
func (c *Cache[K, V]) Peek(key K) (V, bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	found, ok := c.items.Peek(key)
	return found.value, ok
}

// Add evicts the site's own oldest values first. One that is larger than the share is kept too.
func (c *Cache[K, V]) Add(key K, value V, site string, size int) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.items.Remove(key)
	if c.siteBytes[site]+size > c.maxSiteBytes {
		// A little is always left, or an authority and its large update would take turns.
		c.shrinkSite(site, max(c.maxSiteBytes*3/4-size, c.maxSiteBytes/8))
	}
	c.items.Add(key, item[V]{value, site, size})
	c.charge(site, size)
	for c.bytes > c.maxBytes {
		c.items.RemoveOldest()
	}
}

// shrinkSite walks the whole cache, so it is asked to free more than is needed.
func (c *Cache[K, V]) shrinkSite(site string, maxBytes int) {
	for _, key := range c.items.Keys() {
		if c.siteBytes[site] <= maxBytes {
			return
		}
		if old, _ := c.items.Peek(key); old.site == site {
			c.items.Remove(key)
		}
	}
}

// Clear removes every value.
func (c *Cache[K, V]) Clear() {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.items.Purge()
}
