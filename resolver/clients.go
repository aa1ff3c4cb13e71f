package resolver

import (
	"hash/maphash"
	"net/netip"
	"sync"
	"sync/atomic"

	"github.com/strongname/strongname/resolver/internal/cache"
)

// A clientKind decides what a client may use. The host's own programs have no
// limit but the server's, and others cannot take the last quarter of any pool.
type clientKind uint8

const (
	unlistedClient clientKind = iota
	remoteClient
	localClient
)

func (r *serverSettings) kindOf(client netip.Addr) clientKind {
	if client.IsLoopback() {
		return localClient
	}
	client = client.Unmap().WithZone("")
	for _, network := range r.allowedClients {
		if network.Contains(client) {
			return remoteClient
		}
	}
	return unlistedClient
}

func (k clientKind) takePlace(pool chan struct{}) bool {
	if k != localClient && len(pool) >= cap(pool)/4*3 {
		return false
	}
	select {
	case pool <- struct{}{}:
		return true
	default:
		return false
	}
}

// A rateTable counts each client's queries in the current second. Its size is
// fixed, so forged addresses cost no memory; clients that collide share a count,
// and the seed keeps anyone from choosing whom to collide with.
type rateTable struct {
	seed maphash.Seed
	// Each slot has the second in its top half and the count below.
	slots [1 << 14]atomic.Uint64
	// warned is the minute of the last warning.
	warned atomic.Int64
}

// count returns how many queries the client has sent this second, with this one.
// TCP has a count of its own, which forged UDP cannot use up.
func (t *rateTable) count(client netip.Addr, stream bool, now cache.UnixTime) int {
	index := maphash.Comparable(t.seed, client.As16())
	if stream {
		index++
	}
	slot, second := &t.slots[index%uint64(len(t.slots))], uint64(now)<<32
	for {
		old := slot.Load()
		next := second + 1
		if old>>32 == second>>32 {
			next = old + 1
		}
		if slot.CompareAndSwap(old, next) {
			return int(next - second)
		}
	}
}

// isOverRate counts a query. Unlisted clients are limited too, so that they cannot aim
// a stream of refusals at a forged address.
func (s *Server) isOverRate(r *serverSettings, client netip.Addr, stream bool, now cache.UnixTime) bool {
	if r.clientRate == 0 || s.rates.count(client, stream, now) <= r.clientRate {
		return false
	}
	if minute := int64(now / 60); s.rates.warned.Load() != minute && s.rates.warned.Swap(minute) != minute {
		s.log.Warn("a client is over the limit of queries a second", "client", client.Unmap().String(), "limit", r.clientRate)
	}
	return true
}

// streamCounts has the open connections of each remote client.
type streamCounts struct {
	mu   sync.Mutex
	open map[netip.Addr]int
}

func (c *streamCounts) add(client netip.Addr) bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.open[client] >= maxStreamsPerClient {
		return false
	}
	c.open[client]++
	return true
}

func (c *streamCounts) remove(client netip.Addr) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.open[client]--; c.open[client] == 0 {
		delete(c.open, client)
	}
}
