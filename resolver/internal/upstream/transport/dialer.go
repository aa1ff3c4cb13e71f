package transport

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/strongname/strongname/internal/printable"
	"github.com/strongname/strongname/internal/stagger"
)

const nextAddress = 250 * time.Millisecond // RFC 8305 section 5

type dialer struct {
	target
	// tls is nil for tcp:// alone.
	tls *tls.Config
}

// dial races whole handshakes, so that an address with the wrong key does not hide a good one.
func (d *dialer) dial(ctx context.Context, limit time.Duration) (conn, error) {
	ctx, cancel := context.WithTimeout(ctx, limit)
	defer cancel()
	var taken atomic.Bool
	won, ok, errs := stagger.First(ctx, len(d.addrs), nextAddress, func(ctx context.Context, i int) (conn, error) {
		c, err := d.dialAddr(ctx, d.addrs[i])
		if err == nil && taken.Swap(true) {
			c.close()
			return nil, context.Canceled
		}
		return c, err
	})
	if ok {
		return won, nil
	}
	// A server that refused the handshake says more than an address out of reach.
	for _, err := range errs {
		if _, ok := errors.AsType[handshakeError](err); ok {
			return nil, err
		}
	}
	return nil, withoutAddresses(errs[0])
}

func (d *dialer) dialAddr(ctx context.Context, addr netip.AddrPort) (conn, error) {
	if d.scheme == schemeQUIC {
		return dialQUIC(ctx, addr, d.tls)
	}
	// No keep-alive: an idle connection is soon closed, and a busy one is watched.
	tcp, err := (&net.Dialer{KeepAlive: -1}).DialTCP(ctx, "tcp", netip.AddrPort{}, addr)
	if err != nil {
		return nil, err
	}
	socket := &meteredConn{Conn: tcp}
	socket.raw, _ = tcp.SyscallConn() // fails only once closed
	if d.scheme == schemeTCP {
		return newStreamConn(socket, socket), nil
	}
	secure := tls.Client(socket, d.tls)
	if err := secure.HandshakeContext(ctx); err != nil {
		_ = tcp.Close()
		return nil, handshakeFailure(ctx, err)
	}
	if d.scheme == schemeHTTPS {
		return newHTTPSConn(ctx, secure, socket, &d.target)
	}
	return newStreamConn(secure, socket), nil
}

type handshakeError struct{ cause error }

func (e handshakeError) Error() string { return "handshake: " + describe(e.cause) }

// describe is for errors that may quote a stranger's certificate or parting words.
func describe(err error) string { return printable.ASCII(withoutAddresses(err).Error(), 300) }

func handshakeFailure(ctx context.Context, err error) error {
	if ctx.Err() != nil {
		return fmt.Errorf("handshake: %w", ctx.Err())
	}
	return handshakeError{err}
}

// withoutAddresses leaves out our port, since errors reach clients.
func withoutAddresses(err error) error {
	if opErr, ok := errors.AsType[*net.OpError](err); ok && (opErr.Source != nil || opErr.Addr != nil) {
		return opErr.Err
	}
	return err
}

// A meteredConn counts the bytes that arrive, and acknowledges them at once.
type meteredConn struct {
	net.Conn
	// raw may be nil.
	raw   syscall.RawConn
	count atomic.Uint64
}

func (c *meteredConn) Read(buffer []byte) (int, error) {
	size, err := c.Conn.Read(buffer)
	c.count.Add(uint64(size))
	if c.raw != nil {
		acknowledgeNow(c.raw)
	}
	return size, err
}
