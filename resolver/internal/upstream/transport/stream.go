package transport

import (
	"bufio"
	"context"
	"errors"
	"math/rand/v2"
	"net"
	"sync"
	"time"

	"github.com/strongname/strongname/resolver/internal/dnswire"
)

const (
	// An abandoned query keeps its id, so that its late reply is not taken for
	// another's. A connection with this many unanswered is replaced.
	maxUnanswered = 4 * maxInFlight
	// Beyond this, queries wait their turn where they can still be cancelled.
	writeQueue = 64
	// How long replies are still read once the server has stopped reading, and
	// how long a goodbye may take.
	lingerTime = 100 * time.Millisecond
)

var errTooManyUnanswered = errors.New("too many queries were never answered")

// A streamConn pipelines queries over TCP or TLS, and takes replies in any order.
type streamConn struct {
	stream net.Conn
	socket *meteredConn
	frames chan []byte
	// over is closed once err is set and every reply read has been handed on.
	over chan struct{}
	err  error

	mu      sync.Mutex
	waiting map[uint16]chan<- []byte
	lastID  uint16
}

func newStreamConn(stream net.Conn, socket *meteredConn) *streamConn {
	c := &streamConn{
		stream: stream, socket: socket,
		frames: make(chan []byte, writeQueue), over: make(chan struct{}),
		waiting: map[uint16]chan<- []byte{},
		lastID:  uint16(rand.Uint32()), //nolint:gosec // off the path, TCP's own numbers are the defence
	}
	go c.readReplies()
	go c.writeQueries()
	return c
}

func (c *streamConn) exchange(ctx context.Context, r request) ([]byte, error) {
	replies := make(chan []byte, 1)
	id, ok := c.expect(replies)
	if !ok {
		return nil, lostError{errTooManyUnanswered}
	}
	select {
	case c.frames <- r.frame(id):
	case <-c.over:
	case <-ctx.Done():
		c.release(id)
	}
	select {
	case reply := <-replies:
		return reply, nil
	case <-c.over:
		if len(replies) > 0 {
			return <-replies, nil
		}
		return nil, lostError{c.err}
	case <-ctx.Done():
		return nil, ctx.Err()
	}
}

func (c *streamConn) expect(replies chan<- []byte) (id uint16, ok bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if len(c.waiting) >= maxUnanswered {
		return 0, false
	}
	for c.lastID++; c.waiting[c.lastID] != nil; {
		c.lastID++
	}
	c.waiting[c.lastID] = replies
	return c.lastID, true
}

// release frees an id, and returns who waited for it, if anyone.
func (c *streamConn) release(id uint16) chan<- []byte {
	c.mu.Lock()
	defer c.mu.Unlock()
	replies := c.waiting[id]
	delete(c.waiting, id)
	return replies
}

func (c *streamConn) readReplies() {
	defer close(c.over)
	reader := bufio.NewReader(c.stream)
	for {
		reply, err := dnswire.ReadFrame(reader, nil)
		if err == nil && len(reply) < dnswire.HeaderSize {
			err = errors.New("the server sent something other than DNS")
		}
		if err != nil {
			c.err = err
			return
		}
		if replies := c.release(dnswire.Uint16At(reply, 0)); replies != nil {
			replies <- reply
		}
	}
}

// writeQueries gathers the queries that are waiting into one write.
func (c *streamConn) writeQueries() {
	var batch []byte
	for {
		select {
		case frame := <-c.frames:
			batch = append(batch[:0], frame...)
		case <-c.over:
			return
		}
		for range len(c.frames) {
			batch = append(batch, <-c.frames...)
		}
		if _, err := c.stream.Write(batch); err != nil {
			_ = c.stream.SetReadDeadline(time.Now().Add(lingerTime))
			return
		}
	}
}

func (c *streamConn) received() uint64 { return c.socket.count.Load() }

func (c *streamConn) done() <-chan struct{} { return c.over }

func (c *streamConn) close() { closePolitely(c.stream.Close, c.socket) }

// closePolitely does not let a server that has stopped reading hold up TLS's goodbye.
func closePolitely(goodbye func() error, socket net.Conn) {
	defer time.AfterFunc(lingerTime, func() { _ = socket.Close() }).Stop()
	_ = goodbye()
	_ = socket.Close()
}
