package resolver

import (
	"time"

	"github.com/strongname/strongname/resolver/dnssec"
)

// ServerStats count what a [Server] has done for its clients since it started.
type ServerStats struct {
	UDPQueries, TCPQueries uint64
	// Responses is keyed by rcode, such as "NXDOMAIN", and has all that can be sent.
	Responses              map[string]uint64
	CacheHits, CacheMisses uint64
	// Stale counts the responses made from expired data.
	Stale uint64
	// RateLimited counts UDP packets that were dropped for their client's rate, and
	// Overloaded the queries that failed because too many were waiting.
	RateLimited, Overloaded uint64
	// Pending and Connections are the queries that wait, and the TCP clients, right now.
	Pending, Connections int
}

// Stats does not hold up queries.
func (s *Server) Stats() ServerStats {
	c := s.counters.sum()
	stats := ServerStats{
		UDPQueries: c[udpQuery], TCPQueries: c[tcpQuery], Responses: map[string]uint64{},
		CacheHits: c[cacheHit], CacheMisses: c[cacheMiss], Stale: c[staleAnswer], RateLimited: c[overRate], Overloaded: c[overload],
		Pending: len(s.plainPool) + len(s.strongPool), Connections: len(s.streamPool),
	}
	for i, rcode := range rcodes {
		stats.Responses[rcode] = c[response+event(i)]
	}
	return stats
}

// ForwarderStats describe a [Forwarder]'s cache and upstreams.
type ForwarderStats struct {
	CacheEntries, CacheBytes, CacheLimit int
	// CacheEvictions counts the answers that were pushed out before they expired.
	CacheEvictions uint64
	// Validations counts DNSSEC verdicts on plain names. It has the keys
	// "secure", "insecure", "bogus" and "unanswered".
	Validations map[string]uint64
	// Upstreams has those in use, in no order.
	Upstreams []UpstreamStats
}

// UpstreamStats count the queries to an upstream since it came into use.
type UpstreamStats struct {
	Upstream Upstream
	// Down holds from a query that got no reply until one is answered, and while the upstream loops.
	Down bool
	// Refused is for replies such as SERVFAIL, and Failed for no reply.
	Answered, Refused, Failed uint64
	// Waited is the time that all the answers took, and AnsweredWithin counts those that took at most each key.
	Waited         time.Duration
	AnsweredWithin map[time.Duration]uint64
}

var validationStatuses = [...]dnssec.Status{dnssec.Secure, dnssec.Insecure, dnssec.Bogus, dnssec.Unanswered}

// Stats does not wait for any upstream.
func (f *Forwarder) Stats() ForwarderStats {
	r := f.routing.Load()
	held := f.cache.Stats()
	stats := ForwarderStats{
		CacheEntries: held.Entries, CacheBytes: held.Bytes, CacheEvictions: held.Evictions,
		CacheLimit: r.cacheBytes, Validations: map[string]uint64{},
	}
	for i, status := range validationStatuses {
		stats.Validations[string(status)] = f.validations[i].Load()
	}
	for u, p := range r.peers {
		s := p.Stats()
		stats.Upstreams = append(stats.Upstreams, UpstreamStats{u, s.Down, s.Answered, s.Refused, s.Failed, s.Waited, s.AnsweredWithin})
	}
	return stats
}
