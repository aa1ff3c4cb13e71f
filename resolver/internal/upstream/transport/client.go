package transport

import (
	"context"
	"errors"
	"fmt"
	"net"
	"sync"
	"time"
)

const (
	// A stalled server must not gather waiting queries without end.
	maxInFlight = 4096
	// Some servers close a connection after a number of queries, and those
	// behind them must be sent again.
	maxSends = 10
)

var errBusy = fmt.Errorf("%d queries are waiting already", maxInFlight)

type timing struct {
	// exchange ends a query whose caller set no deadline.
	exchange time.Duration
	dial     time.Duration
	// redial is how long a failed dial stands, so that a flood of queries is no flood of handshakes.
	redial time.Duration
	// silence, plus the time that the dial took, is how long a connection may
	// say nothing to a query before another is tried.
	silence time.Duration
	idle    time.Duration
}

// defaultTiming lets a dial outlast the query that began it, so that a slow handshake serves the next
// one.
var defaultTiming = timing{
	exchange: 10 * time.Second,
	dial:     5 * time.Second,
	redial:   250 * time.Millisecond,
	silence:  time.Second,
	idle:     60 * time.Second,
}

// A Client sends all its queries over one connection, which it opens when
// needed and closes when idle. It is safe for concurrent use.
type Client struct {
	dialer dialer
	timing timing
	slots  chan struct{}

	// mu also guards the sessions' fields.
	mu sync.Mutex
	// current takes new queries. The other sessions only finish theirs.
	current  *session
	sessions map[*session]struct{}
	closed   bool
}

// NewClient reads the endpoint's CA file, if it has one, and opens no connection.
func NewClient(endpoint Endpoint) (*Client, error) {
	t, err := parseTarget(endpoint.text)
	if err != nil {
		return nil, errors.New("a Client needs an Endpoint from ParseEndpoint")
	}
	c := &Client{dialer: dialer{target: t}, timing: defaultTiming, slots: make(chan struct{}, maxInFlight), sessions: map[*session]struct{}{}}
	if t.scheme.encrypted() {
		if c.dialer.tls, err = t.tlsConfig(); err != nil {
			return nil, fmt.Errorf("upstream %s: %w", endpoint.label, err)
		}
	}
	return c, nil
}

// Exchange sends a query, which has one question and no length prefix, and does
// not keep it. An encrypted query with EDNS is padded.
//
// The reply is the caller's own and has the query's id. It is not truncated,
// and it either echoes the question or is an error with no question. The rest
// of it is not checked. No error names our port or the endpoint's path.
//
// A dial outlives ctx, so that a slow server is ready for the next query.
func (c *Client) Exchange(ctx context.Context, query []byte) ([]byte, error) {
	r, err := newRequest(query, c.dialer.scheme.encrypted())
	if err != nil {
		return nil, err
	}
	select {
	case c.slots <- struct{}{}:
		defer func() { <-c.slots }()
	default:
		return nil, errBusy
	}
	ctx, cancel := context.WithTimeout(ctx, c.timing.exchange)
	defer cancel()
	reply, err := c.send(ctx, r)
	if err != nil {
		return nil, err
	}
	copy(reply, query[:2])
	return reply, nil
}

type outcome struct {
	reply []byte
	err   error
	// again is set if a connection that others had used was lost.
	again bool
}

// send asks again when a reused connection is lost, and once when one falls
// silent. The silent one may only be slow, so its reply is still taken.
func (c *Client) send(ctx context.Context, r request) ([]byte, error) {
	outcomes := make(chan outcome, 2)
	var silent <-chan struct{}
	sends, waiting, hedged := 0, 0, false
	for start := true; ; {
		if start {
			s, err := c.acquire(ctx)
			if err != nil {
				return nil, err
			}
			if sends, waiting = sends+1, waiting+1; !hedged {
				silent = s.silent
			}
			go func() { outcomes <- s.ask(ctx, r) }()
		}
		select {
		case <-silent:
			start, hedged, silent = true, true, nil
		case o := <-outcomes:
			waiting--
			if start = o.again && sends < maxSends; o.err == nil || !start && waiting == 0 {
				return o.reply, o.err
			}
		}
	}
}

// acquire returns a session, which may still be dialling, for one call of ask.
func (c *Client) acquire(ctx context.Context) (*session, error) {
	if err := ctx.Err(); err != nil {
		return nil, err
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.closed {
		return nil, net.ErrClosed
	}
	if c.current == nil {
		c.current = c.newSessionLocked()
	}
	c.current.enterLocked()
	return c.current, nil
}

// Close ends every connection and the queries on it. Later queries fail with [net.ErrClosed].
func (c *Client) Close() error {
	c.mu.Lock()
	sessions := c.sessions
	c.closed, c.current, c.sessions = true, nil, nil
	c.mu.Unlock()
	for s := range sessions {
		s.end()
	}
	for s := range sessions {
		<-s.ended
	}
	return nil
}
