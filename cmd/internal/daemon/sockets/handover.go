package sockets

import (
	"errors"
	"net"
	"sync"
	"sync/atomic"
)

// A Handover lets one server after another take the connections of a service's sockets,
// which stay open meanwhile, so that a reload turns no client away.
type Handover struct {
	listeners []net.Listener
	accepted  chan acceptResult
	current   atomic.Pointer[serverListener]
	closed    chan struct{}
	closeOnce func() error
}

type acceptResult struct {
	conn net.Conn
	err  error
}

// NewHandover starts to accept from the listeners, of which there must be one at least.
func NewHandover(listeners []net.Listener) *Handover {
	h := &Handover{listeners: listeners, accepted: make(chan acceptResult), closed: make(chan struct{})}
	h.closeOnce = sync.OnceValue(func() error {
		close(h.closed)
		return closeAll(listeners)
	})
	for _, listener := range listeners {
		go h.acceptFrom(listener)
	}
	return h
}

// Addr is that of the first socket.
func (h *Handover) Addr() net.Addr { return h.listeners[0].Addr() }

// Close closes the sockets.
func (h *Handover) Close() error { return h.closeOnce() }

func closeAll(listeners []net.Listener) (err error) {
	for _, listener := range listeners {
		err = errors.Join(err, listener.Close())
	}
	return err
}

func (h *Handover) acceptFrom(listener net.Listener) {
	for {
		conn, err := listener.Accept()
		select {
		case h.accepted <- acceptResult{conn, err}:
		case <-h.closed:
			if err == nil {
				_ = conn.Close()
			}
			return
		}
	}
}

// Next returns the listener for a new server. The one before then acts as if it
// were closed. Only closing the latest closes the sockets.
func (h *Handover) Next() net.Listener {
	next := &serverListener{Handover: h, replaced: make(chan struct{})}
	previous := h.current.Swap(next)
	if previous != nil {
		close(previous.replaced)
	}
	return next
}

// A serverListener is one server's view of the sockets.
type serverListener struct {
	*Handover
	replaced chan struct{}
}

func (l *serverListener) Accept() (net.Conn, error) {
	if l.current.Load() != l {
		return nil, net.ErrClosed
	}
	select {
	case result := <-l.accepted:
		return result.conn, result.err
	case <-l.replaced:
	case <-l.closed:
	}
	return nil, net.ErrClosed
}

func (l *serverListener) Close() error {
	if l.current.Load() != l {
		return nil
	}
	return l.Handover.Close()
}
