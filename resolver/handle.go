package resolver

import (
	"runtime/debug"

	"github.com/miekg/dns"

	"github.com/strongname/strongname/udf/name"
)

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
	// misses has what the queries so far need sent. The reader flushes it before it waits.
	misses batch

	query     query
	keyBuffer [maxKeySize]byte
}

// handle appends an immediate reply to the empty buffer out, or returns nil.
// If pending is not nil, the caller must see that it is answered.
func (h *handler) handle(packet, out []byte, client clientKind, now unixTime) (reply []byte, pending *pendingQuery) {
	defer h.survivePanic()
	if !isQuery(packet) {
		return nil, nil
	}
	q, cache := &h.query, h.server.forwarder.cache
	rcode := q.parse(packet)
	switch {
	case client == stranger:
		return q.appendRefusal(out, dns.RcodeRefused, optionProhibited), nil
	case rcode != dns.RcodeSuccess:
		return q.appendRefusal(out, rcode, nil), nil
	}
	limit := q.udpSize
	if h.stream {
		limit = dns.MaxMsgSize
	}
	k := q.key(&h.keyBuffer)
	cached := cache.get(k, now)
	if cached != nil && h.server.canServe(cached) {
		if cache.claimPrefetch(k, cached, now) {
			h.prefetch(k)
		}
		return cached.appendReply(out, q, now, limit), nil
	}
	if len(h.server.plainPool) >= maxPending/2 && k.form() == name.Plain {
		if a := h.server.forwarder.withoutWaiting(k, now); a != nil {
			return a.appendReply(out, q, now, limit), nil
		}
	}
	if pending = h.server.admit(q, k, limit, client); pending == nil {
		return q.appendRefusal(out, dns.RcodeServerFailure, optionOverloaded), nil
	}
	pending.needsUpstream = cached == nil && pending.pool == h.server.plainPool
	return nil, pending
}

func (s *Server) canServe(cached *answer) bool {
	return !cached.unfinished && (cached.generation == 0 || cached.generation == s.checker.Generation()+1)
}

// prefetch takes a strong name through its checks again, which in turn
// prefetches the plain name's records if it is they that are near their end.
func (h *handler) prefetch(k key) {
	if k.form() == name.Plain {
		h.server.forwarder.fetch(k, nil, &h.misses)
	} else if pending := h.server.admit(&h.query, k, 0, remoteClient); pending != nil {
		pending.start(func(*answer) {})
	}
}

func (h *handler) survivePanic() {
	if cause := recover(); cause != nil {
		h.server.log.Error("panic while reading a query", "cause", cause, "stack", string(debug.Stack()))
	}
}
