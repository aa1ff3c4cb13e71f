package smtpfilter

import (
	"errors"
	"log/slog"
	"net"
	"net/netip"
	"slices"
	"sync"
	"time"
)

// Ten times the processes that Postfix starts by default.
const maxClients = 1000

// A gate is a listener that lets in only so many clients, and only permitted ones.
type gate struct {
	net.Listener
	allowed []netip.Prefix
	places  chan struct{}
	wrap    func(net.Conn) net.Conn
	log     *slog.Logger
}

func newGate(listener net.Listener, allowed []netip.Prefix, wrap func(net.Conn) net.Conn, log *slog.Logger) *gate {
	return &gate{listener, allowed, make(chan struct{}, maxClients), wrap, log}
}

// Accept outlasts errors such as running out of descriptors.
func (g *gate) Accept() (net.Conn, error) {
	for {
		conn, err := g.Listener.Accept()
		switch {
		case errors.Is(err, net.ErrClosed):
			return nil, err
		case err != nil:
			g.log.Warn("cannot accept a connection", "error", err)
			time.Sleep(100 * time.Millisecond)
			continue
		case !g.permits(conn.RemoteAddr()):
			g.log.Warn("turned away a client that is neither local nor in mail.allow_clients", "client", conn.RemoteAddr().String())
			_ = conn.Close()
			continue
		}
		select {
		case g.places <- struct{}{}:
			return g.wrap(&gatedConn{conn, sync.OnceFunc(func() { <-g.places })}), nil
		default:
			_ = conn.Close()
		}
	}
}

func (g *gate) permits(client net.Addr) bool {
	switch client := client.(type) {
	case *net.UnixAddr:
		return true
	case *net.TCPAddr:
		addr := client.AddrPort().Addr().Unmap().WithZone("")
		return addr.IsLoopback() || slices.ContainsFunc(g.allowed, func(network netip.Prefix) bool { return network.Contains(addr) })
	default:
		return false
	}
}

type gatedConn struct {
	net.Conn
	leave func()
}

func (c *gatedConn) Close() error {
	c.leave()
	return c.Conn.Close()
}
