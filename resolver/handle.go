package resolver

import (
	"runtime/debug"

	"github.com/miekg/dns"

	"github.com/strongname/strongname/resolver/internal/cache"
	"github.com/strongname/strongname/resolver/internal/dnswire"
	"github.com/strongname/strongname/resolver/internal/udp"
	"github.com/strongname/strongname/resolver/internal/upstream"
	"github.com/strongname/strongname/udf/name"
)

var overloaded = dnswire.Reason{Text: "too many queries are waiting"}

// Made once, so that refusing a flood allocates nothing.
var (
	optionProhibited = (&dnswire.Reason{Code: dns.ExtendedErrorCodeProhibited}).Option()
	optionOverloaded = overloaded.Option()
)

// A handler is one reading goroutine's way into the server.
type handler struct {
	server *Server
	stream bool
	// misses and replies have what the queries so far need sent. The reader flushes them before it waits.
	misses  upstream.Outbox
	replies udp.Replies
	// counts are copied to published before the replies are sent.
	counts    counts
	published *sharedCounts

	query     dnswire.Query
	keyBuffer [dnswire.MaxNameSize]byte
}

func (h *handler) publishCounts() { h.published.take(&h.counts) }

// handle appends an immediate reply to the empty buffer out, or returns nil.
// If pending is not nil, the caller must see that it is answered.
func (h *handler) handle(packet, out []byte, client clientKind, now cache.UnixTime) (reply []byte, pending *pendingQuery) {
	defer h.survivePanic()
	if !dnswire.IsQuery(packet) {
		return nil, nil
	}
	limit := dns.MaxMsgSize
	q, answers := &h.query, h.server.forwarder.cache
	rcode := q.Parse(packet)
	if h.stream {
		h.counts[tcpQuery]++
	} else {
		h.counts[udpQuery]++
		limit = q.UDPSize
	}
	switch {
	case client == unlistedClient:
		return h.refuse(out, dns.RcodeRefused, optionProhibited), nil
	case rcode != dns.RcodeSuccess:
		return h.refuse(out, rcode, nil), nil
	}
	k := cache.KeyOf(q, &h.keyBuffer)
	cached := answers.Get(k, now)
	if cached != nil && h.server.canServe(cached) {
		if answers.ClaimPrefetch(k, cached, now) {
			h.prefetch(k)
		}
		h.counts[cacheHit]++
		h.counts.addAnswer(cached)
		return cached.AppendReply(out, q, now, limit), nil
	}
	h.counts[cacheMiss]++
	if len(h.server.plainPool) >= maxPending/2 && k.Form() == name.Plain {
		if a := h.server.forwarder.withoutWaiting(k, now); a != nil {
			h.counts.addAnswer(a)
			if a.Rcode() == dns.RcodeServerFailure {
				h.counts[overload]++
			}
			return a.AppendReply(out, q, now, limit), nil
		}
	}
	pending = h.server.admit(q, k, limit, client)
	if pending == nil {
		h.counts[overload]++
		return h.refuse(out, dns.RcodeServerFailure, optionOverloaded), nil
	}
	pending.needsUpstream = cached == nil && pending.pool == h.server.plainPool
	return nil, pending
}

func (h *handler) refuse(out []byte, rcode int, option []byte) []byte {
	h.counts.addResponse(rcode)
	return h.query.AppendRefusal(out, rcode, option)
}

func (s *Server) canServe(cached *cache.Answer) bool {
	return !cached.Unfinished && (cached.Generation == 0 || cached.Generation == s.checker.Generation()+1)
}

// prefetch takes a strong name through its checks again, which in turn
// prefetches the plain name's records if it is they that are near their end.
func (h *handler) prefetch(k cache.Key) {
	if k.Form() == name.Plain {
		h.server.forwarder.fetch(k, nil, &h.misses)
	} else if pending := h.server.admit(&h.query, k, 0, remoteClient); pending != nil {
		pending.start(func(*cache.Answer) {})
	}
}

func (h *handler) survivePanic() {
	if cause := recover(); cause != nil {
		h.server.log.Error("panic while reading a query", "cause", cause, "stack", string(debug.Stack()))
	}
}
