package resolver

import (
	"bufio"
	"context"
	"net"
	"sync"
	"time"
)

const (
	maxStreams = 512
	// Above this a connection is not read until some of its queries are answered.
	maxPendingPerStream = 256
	// The idle timeout covers a whole query, so dripping bytes does not extend it.
	streamIdleTimeout = 10 * time.Second
)

func (s *Server) acceptStreams(listener *net.TCPListener) {
	for {
		conn, err := listener.AcceptTCP()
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
func (s *Server) admitStream(conn *net.TCPConn) bool {
	if !s.allows(addrPortOf(conn.RemoteAddr()).Addr()) || !takePlace(s.streamPool) {
		return false
	}
	s.working.Go(func() {
		defer func() { <-s.streamPool }()
		s.serveStream(conn)
	})
	return true
}

// serveStream answers pipelined queries in the order they are ready (RFC 7766).
func (s *Server) serveStream(conn *net.TCPConn) {
	defer closeWith(s.lifetime, conn)()
	defer context.AfterFunc(s.accepting, func() { _ = conn.SetReadDeadline(time.Now()) })()
	reader, writer := bufio.NewReader(conn), &streamWriter{conn: conn}
	places := make(chan struct{}, maxPendingPerStream)
	var unanswered sync.WaitGroup
	defer unanswered.Wait()

	h := &handler{server: s, stream: true}
	var packet, out []byte
	for {
		if !hasWholeFrame(reader) {
			writer.flush()
			// Checked after the deadline is set, which could undo the one from Shutdown.
			if conn.SetReadDeadline(time.Now().Add(streamIdleTimeout)) != nil || s.accepting.Err() != nil {
				return
			}
		}
		var err error
		if packet, err = readFrame(reader, packet); err != nil {
			return
		}
		places <- struct{}{}
		reply, pending := h.handle(packet, out[:0], true, s.forwarder.now())
		switch {
		case pending != nil:
			unanswered.Add(1)
			s.start(pending, func(reply []byte) {
				defer unanswered.Done()
				writer.post(reply)
				<-places
			})
		case reply != nil:
			writer.write(reply)
			out = reply
			<-places
		default:
			writer.flush()
			return // the peer is not speaking DNS
		}
	}
}

func hasWholeFrame(reader *bufio.Reader) bool {
	buffered, _ := reader.Peek(reader.Buffered())
	return len(buffered) >= 2 && len(buffered)-2 >= int(uint16At(buffered, 0))
}
