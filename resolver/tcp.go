package resolver

import (
	"bufio"
	"context"
	"net"
	"net/netip"
	"sync"
	"time"

	"github.com/strongname/strongname/resolver/internal/dnswire"
)

const (
	maxStreams = 512
	// maxStreamsPerClient does not hold for loopback, where every program has one address.
	maxStreamsPerClient = 32
	// Above this a connection is not read until some of its queries are answered.
	maxPendingPerStream = 256
	// The idle timeout covers a whole query, so dripping bytes does not extend it.
	streamIdleTimeout = 10 * time.Second
)

func (s *Server) acceptStreams(listener net.Listener) {
	for {
		conn, err := listener.Accept()
		if err != nil {
			if s.keepReading(err) {
				continue
			}
			return
		}
		if !s.admitStream(conn) {
			_ = conn.Close()
		}
	}
}

// admitStream gives strangers no reply, so that they cannot hold a place.
func (s *Server) admitStream(conn net.Conn) bool {
	client := addrPortOf(conn.RemoteAddr()).Addr().Unmap()
	kind := s.serving.Load().kindOf(client)
	if kind == unlistedClient || !kind.takePlace(s.streamPool) {
		return false
	}
	if kind == remoteClient && !s.streams.add(client) {
		<-s.streamPool
		return false
	}
	s.working.Go(func() {
		s.serveStream(conn, client)
		if kind == remoteClient {
			s.streams.remove(client)
		}
		<-s.streamPool
	})
	return true
}

// serveStream answers pipelined queries in the order they are ready (RFC 7766).
func (s *Server) serveStream(conn net.Conn, client netip.Addr) {
	defer conn.Close()
	defer context.AfterFunc(s.lifetime, func() { _ = conn.Close() })()
	defer context.AfterFunc(s.accepting, func() { _ = conn.SetReadDeadline(time.Now()) })()
	reader, writer := bufio.NewReader(conn), &streamWriter{conn: conn}
	places := make(chan struct{}, maxPendingPerStream)
	var unanswered sync.WaitGroup
	defer unanswered.Wait()
	defer writer.flush()

	h := &handler{server: s, stream: true, account: s.ledger.openAccount()}
	defer s.ledger.closeAccount(h.account)
	defer h.publishCounts()
	var packet, out []byte
	for {
		if !hasWholeFrame(reader) {
			h.publishCounts()
			writer.flush()
			// Checked after the deadline is set, which could undo the one from Shutdown.
			if conn.SetReadDeadline(time.Now().Add(streamIdleTimeout)) != nil || s.accepting.Err() != nil {
				return
			}
		}
		var err error
		if packet, err = dnswire.ReadFrame(reader, packet); err != nil {
			return
		}
		kind := s.awaitTurn(client, writer)
		reply, pending := h.handle(packet, out[:0], kind, s.forwarder.now())
		h.misses.flush()
		switch {
		case pending != nil:
			places <- struct{}{}
			unanswered.Add(1)
			pending.start(func(a *answer) {
				defer unanswered.Done()
				s.ledger.addAnswer(a)
				writer.post(a.appendReply(nil, &pending.query, s.forwarder.now(), pending.limit))
				<-places
			})
		case reply != nil:
			writer.write(reply)
			out = reply
		}
		if kind == unlistedClient || reply == nil && pending == nil {
			return // a reload has shut the peer out, or it is not speaking DNS
		}
	}
}

// awaitTurn slows down a client that is over its rate.
func (s *Server) awaitTurn(client netip.Addr, writer *streamWriter) clientKind {
	const pause = 50 * time.Millisecond
	for {
		settings := s.serving.Load()
		kind := settings.kindOf(client)
		if kind != remoteClient || !s.isOverRate(settings, client, true, s.forwarder.now()) || s.accepting.Err() != nil {
			return kind
		}
		writer.flush()
		time.Sleep(pause)
	}
}

func hasWholeFrame(reader *bufio.Reader) bool {
	buffered, _ := reader.Peek(reader.Buffered())
	return len(buffered) >= 2 && len(buffered)-2 >= int(dnswire.Uint16At(buffered, 0))
}
