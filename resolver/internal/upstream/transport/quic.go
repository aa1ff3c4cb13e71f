package transport

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"net"
	"net/netip"

	"github.com/miekg/dns"
	"github.com/quic-go/quic-go"

	"github.com/strongname/strongname/resolver/internal/dnswire"
)

// Error codes of RFC 9250 section 4.3.
const (
	doqNoError          = 0
	doqProtocolError    = 2
	doqRequestCancelled = 3
)

// A quicConn gives each query a stream of its own.
type quicConn struct {
	quic   *quic.Conn
	socket net.Conn
}

func dialQUIC(ctx context.Context, addr netip.AddrPort, config *tls.Config) (conn, error) {
	socket, err := new(net.Dialer).DialUDP(ctx, "udp", netip.AddrPort{}, addr)
	if err != nil {
		return nil, err
	}
	connection, err := quic.Dial(ctx, connectedSocket{socket}, socket.RemoteAddr(), config, &quic.Config{
		MaxIdleTimeout:             defaultTiming.idle + defaultTiming.exchange,
		MaxIncomingStreams:         -1,
		MaxIncomingUniStreams:      -1,
		InitialStreamReceiveWindow: 2 * dns.MaxMsgSize, MaxStreamReceiveWindow: 2 * dns.MaxMsgSize,
		InitialConnectionReceiveWindow: 1 << 20, MaxConnectionReceiveWindow: 1 << 20,
		InitialPacketSize: 1200, // fits every tunnel that can carry QUIC
	})
	if err == nil {
		return &quicConn{connection, socket}, nil
	}
	_ = socket.Close()
	if refusal, ok := errors.AsType[*quic.TransportError](err); ok {
		return nil, handshakeFailure(ctx, refusal)
	}
	return nil, err
}

func (c *quicConn) exchange(ctx context.Context, r request) ([]byte, error) {
	stream, err := c.quic.OpenStreamSync(ctx)
	if err != nil {
		return nil, lostError{err}
	}
	abandon := func() {
		stream.CancelWrite(doqRequestCancelled)
		stream.CancelRead(doqRequestCancelled)
	}
	defer context.AfterFunc(ctx, abandon)()
	// A failure to write shows again when reading, unless the reply came anyway.
	_, _ = stream.Write(r.frame(0))
	_ = stream.Close()
	reply, err := dnswire.ReadFrame(stream, nil)
	if reset, ok := errors.AsType[*quic.StreamError](err); ok {
		abandon()
		return nil, fmt.Errorf("the server gave up the query, with error %d", reset.ErrorCode)
	}
	switch {
	case errors.Is(err, io.EOF), errors.Is(err, io.ErrUnexpectedEOF):
		return nil, c.abort("the reply is cut short")
	case err != nil:
		return nil, lostError{err}
	case len(reply) < dnswire.HeaderSize || dnswire.Uint16At(reply, 0) != 0:
		return nil, c.abort("the reply's id is not 0")
	}
	// This frees the stream without waiting for its end, and sends nothing if that has come.
	stream.CancelRead(doqNoError)
	return reply, nil
}

// abort is for what RFC 9250 section 4.3.3 makes fatal.
func (c *quicConn) abort(fault string) error {
	_ = c.quic.CloseWithError(doqProtocolError, fault)
	return errors.New(fault)
}

func (c *quicConn) received() uint64 { return c.quic.ConnectionStats().PacketsReceived }

func (c *quicConn) done() <-chan struct{} { return c.quic.Context().Done() }

func (c *quicConn) close() {
	closePolitely(func() error { return c.quic.CloseWithError(doqNoError, "") }, c.socket)
}

// A connectedSocket lets QUIC use a connected UDP socket, which hears from no
// other address and learns at once that a port is closed.
type connectedSocket struct{ net.Conn }

func (s connectedSocket) ReadFrom(buffer []byte) (int, net.Addr, error) {
	size, err := s.Read(buffer)
	return size, s.RemoteAddr(), err
}

func (s connectedSocket) WriteTo(packet []byte, _ net.Addr) (int, error) { return s.Write(packet) }

// The system's buffers are enough for DNS. Without these two methods, quic-go
// asks for megabytes and prints a warning.
func (connectedSocket) SetReadBuffer(int) error  { return nil }
func (connectedSocket) SetWriteBuffer(int) error { return nil }
