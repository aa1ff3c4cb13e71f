package transport

import (
	"context"
	"errors"
	"io"
	"net"
	"time"
)

// A conn is an open connection in one of the protocols.
type conn interface {
	// exchange is safe for concurrent use. It returns a lostError if the
	// connection will take no more queries.
	exchange(ctx context.Context, r request) ([]byte, error)
	// received grows whenever anything arrives.
	received() uint64
	// done is closed when the connection is known to be over.
	done() <-chan struct{}
	close()
}

type lostError struct{ cause error }

func (e lostError) Error() string {
	if errors.Is(e.cause, io.EOF) || errors.Is(e.cause, io.ErrUnexpectedEOF) {
		return "the server closed the connection"
	}
	return "the connection was lost: " + describe(e.cause)
}

// A session is the life of one connection, from before the dial.
type session struct {
	client *Client
	// ready is closed once conn or dialErr is set.
	ready   chan struct{}
	conn    conn
	dialErr error
	// silent is closed if the server is given up for saying nothing.
	silent chan struct{}
	end    context.CancelFunc
	ended  chan struct{}

	// The client's mutex guards the rest.
	users, uses int
	idleSince   time.Time
	// While silentSince is set, a reply is due and conn.received() was heard then.
	silentSince time.Time
	heard       uint64
	patience    time.Duration
	// alarm is nil until the dial succeeds.
	alarm *time.Timer
}

func (c *Client) newSessionLocked() *session {
	ctx, cancel := context.WithCancel(context.Background())
	s := &session{client: c, ready: make(chan struct{}), silent: make(chan struct{}), end: cancel, ended: make(chan struct{})}
	c.sessions[s] = struct{}{}
	go func() {
		defer close(s.ended)
		defer cancel()
		s.run(ctx)
		c.mu.Lock()
		defer c.mu.Unlock()
		s.retireLocked()
		delete(c.sessions, s)
	}()
	return s
}

func (s *session) run(ctx context.Context) {
	c, began := s.client, time.Now()
	if s.conn, s.dialErr = c.dialer.dial(ctx, c.timing.dial); s.dialErr != nil {
		close(s.ready)
		select {
		case <-time.After(c.timing.redial):
		case <-ctx.Done():
		}
		return
	}
	defer s.conn.close()
	c.mu.Lock()
	s.patience, s.alarm = c.timing.silence+time.Since(began), time.NewTimer(c.timing.idle)
	s.watchLocked()
	c.mu.Unlock()
	close(s.ready)
	for {
		select {
		case <-s.alarm.C:
			s.checkUp()
		case <-s.conn.done():
			return
		case <-ctx.Done():
			return
		}
	}
}

// watchLocked starts the clock afresh: for silence if queries wait, or else for idleness.
func (s *session) watchLocked() {
	if s.users > 0 {
		s.silentSince, s.heard = time.Now(), s.conn.received()
		s.alarm.Reset(s.patience)
	} else {
		s.silentSince, s.idleSince = time.Time{}, time.Now()
		s.alarm.Reset(s.client.timing.idle)
	}
}

func (s *session) checkUp() {
	c := s.client
	c.mu.Lock()
	defer c.mu.Unlock()
	switch {
	case s.silentSince.IsZero():
		if time.Since(s.idleSince) >= c.timing.idle {
			s.retireLocked()
		}
	case time.Since(s.silentSince) < s.patience: // the clock was started again meanwhile
	case s.conn.received() != s.heard:
		s.watchLocked()
	case c.current == s:
		s.retireLocked()
		close(s.silent)
	}
}

// retireLocked sends new queries elsewhere, and ends the session after its last.
func (s *session) retireLocked() {
	if s.client.current == s {
		s.client.current = nil
	}
	if s.users == 0 {
		s.end()
	}
}

func (s *session) enterLocked() {
	s.users++
	s.uses++
	if s.alarm != nil && s.silentSince.IsZero() {
		s.watchLocked()
	}
}

func (s *session) ask(ctx context.Context, r request) outcome {
	reply, err := s.exchange(ctx, r)
	_, lost := errors.AsType[lostError](err)
	c := s.client
	c.mu.Lock()
	defer c.mu.Unlock()
	s.users--
	if lost || c.current != s {
		s.retireLocked()
	}
	switch {
	case err == nil:
		s.watchLocked()
		if err := r.check(reply); err != nil {
			return outcome{err: err}
		}
		return outcome{reply: reply}
	case c.closed:
		return outcome{err: net.ErrClosed}
	}
	// The clock runs on: a caller that gives up early must not hide a dead connection.
	return outcome{err: err, again: lost && s.uses > 1}
}

func (s *session) exchange(ctx context.Context, r request) ([]byte, error) {
	select {
	case <-s.ready:
	case <-ctx.Done():
		return nil, ctx.Err()
	}
	if s.dialErr != nil {
		return nil, s.dialErr
	}
	reply, err := s.conn.exchange(ctx, r)
	if err != nil && ctx.Err() != nil {
		return nil, ctx.Err()
	}
	return reply, err
}
