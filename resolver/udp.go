package resolver

import (
	"context"

	"github.com/miekg/dns"

	"github.com/strongname/strongname/resolver/internal/cache"
	"github.com/strongname/strongname/resolver/internal/dnswire"
	"github.com/strongname/strongname/resolver/internal/udp"
)

// serveUDP answers one socket's hits itself.
func (s *Server) serveUDP(socket *udp.Socket) {
	defer socket.Close()
	h := &handler{server: s, published: s.counters.addReader()}
	defer s.counters.removeReader(h.published)
	for {
		if err := h.serveBatch(socket); err != nil && !s.keepReading(err) {
			return
		}
	}
}

func (h *handler) serveBatch(socket *udp.Socket) error {
	count, err := socket.Receive()
	if err != nil {
		return err
	}
	s := h.server
	now, settings := s.forwarder.now(), s.settings.Load()
	for i := range count {
		packet, client, out := socket.Packet(i)
		kind := settings.kindOf(client)
		if kind != localClient && s.isOverRate(settings, client, false, now) {
			h.counts[overRate]++
			continue
		}
		reply, pending := h.handle(packet, out, kind, now)
		if reply != nil {
			socket.Queue(i, len(reply))
		} else if pending != nil {
			pending.path = socket.ReturnPath(i)
			h.answerLater(pending)
		}
	}
	h.publishCounts()
	socket.Flush()
	h.misses.Flush()
	h.replies.Flush()
	return nil
}

// answerLater needs no goroutine for a plain name, which waits on its flight.
func (h *handler) answerLater(p *pendingQuery) {
	if !p.needsUpstream {
		p.start(p.sendAlone)
		return
	}
	if madeHere := h.server.forwarder.fetch(p.key, &waiter{client: p, takesStale: true}, &h.misses); madeHere != nil {
		p.finish(madeHere, &h.replies)
	}
}

// finish takes the outcome of the flight, and never waits.
func (p *pendingQuery) finish(a *cache.Answer, replies *udp.Replies) {
	if a.Unfinished {
		p.startWith(func() *cache.Answer { return a }, p.sendAlone)
		return
	}
	<-p.pool
	p.queueReply(a, replies)
}

func (p *pendingQuery) sendAlone(a *cache.Answer) {
	replies := udp.NewReplies()
	defer replies.Release()
	p.queueReply(a, replies)
}

func (p *pendingQuery) queueReply(a *cache.Answer, replies *udp.Replies) {
	p.server.counters.addAnswer(a)
	reply := a.AppendReply(replies.Buffer(), &p.query, p.server.forwarder.now(), p.limit)
	replies.Queue(&p.path, len(reply))
}

// abandonPending answers the UDP clients who wait on flights.
func (s *Server) abandonPending() {
	replies := udp.NewReplies()
	defer replies.Release()
	for _, w := range s.forwarder.flights.removeUDPClients() {
		w.deliver(cache.Failure(w.client.key, dns.RcodeServerFailure, dnswire.Reason{Text: context.Canceled.Error()}), replies)
	}
}
