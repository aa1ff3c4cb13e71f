package resolver

import (
	"bufio"
	"context"
	"encoding/binary"
	"net"
	"net/netip"
	"sync"
	"time"

	"github.com/strongname/strongname/resolver/internal/cache"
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

// admitStream gives unlisted clients no reply, so that they cannot hold a place.
func (s *Server) admitStream(conn net.Conn) bool {
	client := addrPortOf(conn.RemoteAddr()).Addr().Unmap()
	kind := s.settings.Load().kindOf(client)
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

	h := &handler{server: s, stream: true, published: s.counters.addReader()}
	defer s.counters.removeReader(h.published)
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
		h.misses.Flush()
		switch {
		case pending != nil:
			places <- struct{}{}
			unanswered.Add(1)
			pending.start(func(a *cache.Answer) {
				defer unanswered.Done()
				s.counters.addAnswer(a)
				writer.post(a.AppendReply(nil, &pending.query, s.forwarder.now(), pending.limit))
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
		settings := s.settings.Load()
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

const (
	// A client that takes no reply for this long is not reading.
	streamWriteTimeout = 5 * time.Second
	flushSize          = 16 << 10
	// A client that lets more than this pile up is not reading.
	maxUnsent = 256 << 10
)

// A streamWriter gathers replies into few writes, and closes a connection that
// will not take them. At most one goroutine besides the reader ever waits on it.
type streamWriter struct {
	conn net.Conn
	// sending is held during a write, and guards spare.
	sending sync.Mutex
	spare   []byte

	mu     sync.Mutex
	unsent []byte
}

// write is for the reader, whose waiting slows the client down.
func (w *streamWriter) write(reply []byte) {
	if w.add(reply) >= flushSize {
		w.flush()
	}
}

func (w *streamWriter) flush() {
	w.sending.Lock()
	w.sendAndUnlock()
	w.sendUnlessBusy()
}

// post leaves the reply to the goroutine that is writing, if there is one.
func (w *streamWriter) post(reply []byte) {
	w.add(reply)
	w.sendUnlessBusy()
}

func (w *streamWriter) add(reply []byte) (unsent int) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if len(w.unsent) > maxUnsent {
		_ = w.conn.Close()
		w.unsent = nil
	}
	w.unsent = append(binary.BigEndian.AppendUint16(w.unsent, uint16(len(reply))), reply...)
	return len(w.unsent)
}

func (w *streamWriter) hasUnsent() bool {
	w.mu.Lock()
	defer w.mu.Unlock()
	return len(w.unsent) > 0
}

// Every writer looks again after it unlocks, so no reply is left behind.
func (w *streamWriter) sendUnlessBusy() {
	for w.hasUnsent() && w.sending.TryLock() {
		w.sendAndUnlock()
	}
}

func (w *streamWriter) sendAndUnlock() {
	defer w.sending.Unlock()
	w.mu.Lock()
	w.spare, w.unsent = w.unsent, w.spare[:0]
	w.mu.Unlock()
	if len(w.spare) == 0 {
		return
	}
	_ = w.conn.SetWriteDeadline(time.Now().Add(streamWriteTimeout))
	if _, err := w.conn.Write(w.spare); err != nil {
		_ = w.conn.Close()
	}
}
