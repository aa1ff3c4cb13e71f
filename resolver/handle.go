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
	// counts are published to account before the replies are sent.
	counts  counts
	account *account

	query     query
	keyBuffer [maxKeySize]byte
}

func (h *handler) publishCounts() { h.account.take(&h.counts) }

// handle appends an immediate reply to the empty buffer out, or returns nil.
// If pending is not nil, the caller must see that it is answered.
func (h *handler) handle(packet, out []byte, client clientKind, now unixTime) (reply []byte, pending *pendingQuery) {
	defer h.survivePanic()
	if !isQuery(packet) {
		return nil, nil
	}
	limit := dns.MaxMsgSize
	q, cache := &h.query, h.server.forwarder.cache
	rcode := q.parse(packet)
	if h.stream {
		h.counts[tcpQuery]++
	} else {
		h.counts[udpQuery]++
		limit = q.udpSize
	}
	switch {
	case client == unlistedClient:
		return h.refuse(out, dns.RcodeRefused, optionProhibited), nil
	case rcode != dns.RcodeSuccess:
		return h.refuse(out, rcode, nil), nil
	}
	k := q.key(&h.keyBuffer)
	cached := cache.get(k, now)
	if cached != nil && h.server.canServe(cached) {
		if cache.claimPrefetch(k, cached, now) {
			h.prefetch(k)
		}
		h.counts[cacheHit]++
		h.counts.addAnswer(cached)
		return cached.appendReply(out, q, now, limit), nil
	}
	h.counts[cacheMiss]++
	if len(h.server.plainPool) >= maxPending/2 && k.form() == name.Plain {
		if a := h.server.forwarder.withoutWaiting(k, now); a != nil {
			if h.counts.addAnswer(a); a.rcode() == dns.RcodeServerFailure {
				h.counts[overload]++
			}
			return a.appendReply(out, q, now, limit), nil
		}
	}
	if pending = h.server.admit(q, k, limit, client); pending == nil {
		h.counts[overload]++
		return h.refuse(out, dns.RcodeServerFailure, optionOverloaded), nil
	}
	pending.needsUpstream = cached == nil && pending.pool == h.server.plainPool
	return nil, pending
}

func (h *handler) refuse(out []byte, rcode int, option []byte) []byte {
	h.counts.addResponse(rcode)
	return h.query.appendRefusal(out, rcode, option)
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
