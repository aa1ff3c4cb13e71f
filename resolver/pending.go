package resolver

import (
	"context"
	"slices"

	"github.com/miekg/dns"

	"github.com/strongname/strongname/resolver/internal/cache"
	"github.com/strongname/strongname/resolver/internal/dnswire"
	"github.com/strongname/strongname/resolver/internal/udp"
	"github.com/strongname/strongname/resolver/internal/upstream"
	"github.com/strongname/strongname/udf/name"
)

// maxPending bounds the queries that wait for an upstream. Strong names have as
// many again, so that slow policy fetches cannot use up the places of plain names.
const maxPending = 2048

// A pendingQuery missed the cache. It holds one place in a pool until it is answered.
type pendingQuery struct {
	query  dnswire.Query
	server *Server
	key    cache.Key
	limit  int
	client clientKind
	pool   chan struct{}
	// needsUpstream is true of a plain name with nothing in the cache.
	needsUpstream bool
	// path is set for a query that came over UDP.
	path udp.ReturnPath
}

func (s *Server) admit(q *dnswire.Query, k cache.Key, limit int, client clientKind) *pendingQuery {
	pool := s.plainPool
	if k.Form() != name.Plain {
		pool = s.strongPool
	}
	if !client.takePlace(pool) {
		return nil
	}
	pending := &pendingQuery{query: *q, server: s, key: k, limit: limit, client: client, pool: pool}
	both := slices.Concat([]byte(k.Name), q.Question) // the handler's buffers will be used again
	pending.key.Name, pending.query.Question = both[:len(k.Name)], both[len(k.Name):]
	return pending
}

// withoutWaiting is for when places are scarce. It keeps dead upstreams from taking
// them all from other routes and local names, and returns nil if the wait is worth it.
func (f *Forwarder) withoutWaiting(k cache.Key, now cache.UnixTime) *cache.Answer {
	own, peers := f.route(k)
	if own != nil || slices.ContainsFunc(peers, func(p *upstream.Peer) bool { return !p.IsSilent() }) {
		return own
	}
	if last := f.lastAnswer(k, now); last != nil && !last.Unfinished {
		return last
	}
	return cache.Failure(k, dns.RcodeServerFailure, overloaded)
}

// start resolves a query in a goroutine of its own, and calls send exactly once.
func (p *pendingQuery) start(send func(*cache.Answer)) {
	p.startWith(func() *cache.Answer { return p.server.resolveOnce(p.server.lifetime, p.key) }, send)
}

func (p *pendingQuery) startWith(resolve func() *cache.Answer, send func(*cache.Answer)) {
	s := p.server
	s.working.Go(func() {
		a := s.forwarder.guard(p.key, func() *cache.Answer {
			a := resolve()
			if !a.Unfinished {
				return a
			}
			if p.pool != s.strongPool { // what follows may wait for a policy
				if !p.client.takePlace(s.strongPool) {
					s.counters.common.totals[overload].Add(1)
					return cache.Failure(p.key, dns.RcodeServerFailure, overloaded)
				}
				<-p.pool
				p.pool = s.strongPool
			}
			return s.followAliases(s.lifetime, p.key, a)
		})
		<-p.pool // before send, which a TCP client can stall
		send(a)
	})
}

func (s *Server) resolveOnce(ctx context.Context, k cache.Key) *cache.Answer {
	if k.Form() == name.Plain {
		return s.forwarder.forwardOrStale(ctx, k)
	}
	epoch := s.forwarder.cache.Epoch()
	a := s.resolveStrong(ctx, k)
	if s.forwarder.cache.Epoch() != epoch { // it may rest on what was flushed meanwhile
		s.forwarder.cache.Delete(k)
	}
	return a
}
