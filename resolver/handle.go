package resolver

import (
	"bytes"
	"context"
	"net/netip"
	"runtime/debug"

	"github.com/miekg/dns"

	"github.com/strongname/strongname/udf/name"
)

// maxPending bounds the queries that wait for an upstream. Strong names have as
// many again, so that slow policy fetches cannot use up the places of plain names.
const maxPending = 2048

var overloaded = reason{dns.ExtendedErrorCodeOther, "too many queries are waiting"}

// Made once, so that refusing a flood allocates nothing.
var (
	optionProhibited = (&reason{code: dns.ExtendedErrorCodeProhibited}).option()
	optionOverloaded = overloaded.option()
)

// A handler is one reading goroutine's way into the server.
type handler struct {
	server *Server
	stream bool

	query     query
	keyBuffer [maxKeySize]byte
}

// handle appends an immediate reply to the empty buffer out, or returns nil.
// If pending is not nil, the caller must pass it to start.
func (h *handler) handle(packet, out []byte, allowed bool, now unixTime) (reply []byte, pending *pendingQuery) {
	defer h.survivePanic()
	if !isQuery(packet) {
		return nil, nil
	}
	q := &h.query
	rcode := q.parse(packet)
	switch {
	case !allowed:
		return q.appendRefusal(out, dns.RcodeRefused, optionProhibited), nil
	case rcode != dns.RcodeSuccess:
		return q.appendRefusal(out, rcode, nil), nil
	}
	limit := q.udpSize
	if h.stream {
		limit = dns.MaxMsgSize
	}
	k := q.key(&h.keyBuffer)
	if cached := h.server.forwarder.cache.get(k, now); cached != nil && h.server.canServe(cached) {
		return cached.appendReply(out, q, now, limit), nil
	}
	if pending = h.server.admit(q, k, limit); pending == nil {
		return q.appendRefusal(out, dns.RcodeServerFailure, optionOverloaded), nil
	}
	return nil, pending
}

func (s *Server) canServe(cached *answer) bool {
	return !cached.unfinished && (cached.generation == 0 || cached.generation == s.checker.Generation()+1)
}

func (h *handler) survivePanic() {
	if cause := recover(); cause != nil {
		h.server.log.Error("panic while reading a query", "cause", cause, "stack", string(debug.Stack()))
	}
}

// A pendingQuery missed the cache. It holds one place in a pool until it is answered.
type pendingQuery struct {
	query
	key   key
	limit int
	pool  chan struct{}
}

func (s *Server) admit(q *query, k key, limit int) *pendingQuery {
	pool := s.plainPool
	if k.form() != name.Plain {
		pool = s.strongPool
	}
	if !takePlace(pool) {
		return nil
	}
	pending := &pendingQuery{*q, bytes.Clone(k), limit, pool}
	pending.question = bytes.Clone(q.question)
	return pending
}

// start resolves a query in a goroutine of its own, and calls send exactly once.
func (s *Server) start(pending *pendingQuery, send func(reply []byte)) {
	s.working.Go(func() {
		k, pool := pending.key, pending.pool
		a := s.forwarder.guard(k, func() *answer {
			a := s.resolveOnce(s.lifetime, k)
			if !a.unfinished {
				return a
			}
			if pool != s.strongPool { // what follows may wait for a policy
				if !takePlace(s.strongPool) {
					return failure(k, dns.RcodeServerFailure, overloaded)
				}
				<-pool
				pool = s.strongPool
			}
			return s.followAliases(s.lifetime, k, a)
		})
		<-pool // before send, which a TCP client can stall
		send(a.appendReply(nil, &pending.query, s.forwarder.now(), pending.limit))
	})
}

func (s *Server) resolveOnce(ctx context.Context, k key) *answer {
	if k.form() == name.Plain {
		return s.forwarder.forward(ctx, k)
	}
	return s.resolveStrong(ctx, k)
}

func takePlace(pool chan<- struct{}) bool {
	select {
	case pool <- struct{}{}:
		return true
	default:
		return false
	}
}

func (s *Server) allows(client netip.Addr) bool {
	if client.IsLoopback() {
		return true
	}
	client = client.Unmap().WithZone("")
	for _, network := range s.allowedClients {
		if network.Contains(client) {
			return true
		}
	}
	return false
}
