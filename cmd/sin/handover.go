package main

import (
	"net"
	"sync"
	"sync/atomic"
)

// A handover lets one server after another take the connections of a socket, which
// stays open meanwhile, so that a reload turns no client away.
type handover struct {
	net.Listener
	arrivals chan arrival
	current  atomic.Pointer[turn]
	closed   chan struct{}
	close    func() error
}

type arrival struct {
	conn net.Conn
	err  error
}

func newHandover(listener net.Listener) *handover {
	h := &handover{Listener: listener, arrivals: make(chan arrival), closed: make(chan struct{})}
	h.close = sync.OnceValue(func() error {
		close(h.closed)
		return listener.Close()
	})
	go func() {
		for {
			conn, err := listener.Accept()
			select {
			case h.arrivals <- arrival{conn, err}:
			case <-h.closed:
				if err == nil {
					_ = conn.Close()
				}
				return
			}
		}
	}()
	return h
}

// next ends the present turn. Closing the last turn closes the socket.
func (h *handover) next() net.Listener {
	t := &turn{handover: h, over: make(chan struct{})}
	if previous := h.current.Swap(t); previous != nil {
		close(previous.over)
	}
	return t
}

type turn struct {
	*handover
	over chan struct{}
}

func (t *turn) Accept() (net.Conn, error) {
	if t.current.Load() != t {
		return nil, net.ErrClosed
	}
	select {
	case a := <-t.arrivals:
		return a.conn, a.err
	case <-t.over:
	case <-t.closed:
	}
	return nil, net.ErrClosed
}

func (t *turn) Close() error {
	if t.current.Load() != t {
		return nil
	}
	return t.close()
}
