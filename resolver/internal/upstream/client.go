// Package upstream gets the answer to a question from one of several recursive
// resolvers. It chooses their order, asks again, keeps their health and finds loops.
// It knows nothing of who wants the answer.
//
// [ParseAddress] reads where an upstream is, and [NewPeer] adds its connections and
// health. [Client.Start] begins an [Exchange] with some peers, and [Outbox.Flush]
// sends its first query. Replies and a timer move it on from there, and its end is
// reported to [Options.Finished]. UDP is handled here, and every other protocol in
// package transport.
//
// # Forged replies over UDP
//
// Each query has a random id and a random port, and a reply is ignored unless it matches
// the address, port, id and question. The name's case is not randomised, and no cookies
// are sent.
//
// A forger who cannot see the traffic must guess 30.8 bits: 16 for the id, and 14.8 for
// Linux's default range of 28,232 ports. Setting "net.ipv4.ip_local_port_range" to 1024
// through 65535 makes that 32.0. A query that is sent twice takes off one bit, and a
// client that asks with all four combinations of the DO and CD bits takes off two more,
// which leaves 27.8 for each upstream. A NAT that hands out ports in order leaves only
// the id.
//
// Under load, several queries share a port. That does not change the odds of a guess, but
// whoever learns the port by a side channel has it for all of them.
package upstream

import (
	"log/slog"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/strongname/strongname/resolver/internal/cache"
	"github.com/strongname/strongname/resolver/internal/udp"
)

// Options configure a [Client]. All are required.
type Options struct {
	// Finished is given the exchanges that end together, so that it can answer their
	// clients together. It runs with no lock held, must not wait, and must not keep the slice.
	Finished func([]*Exchange)
	Now      func() cache.UnixTime
	Logger   *slog.Logger
}

// A Client asks upstreams. It is safe for concurrent use.
type Client struct {
	finished func([]*Exchange)
	now      func() cache.UnixTime
	log      *slog.Logger
	// strangerPorts has a place for each UDP socket that is open for a stranger.
	strangerPorts chan struct{}
	checksLoops   atomic.Bool
	// probes maps the name of each loop check under way to its *Peer.
	probes sync.Map
}

// NewClient opens nothing.
func NewClient(options Options) *Client {
	return &Client{
		finished: options.Finished, now: options.Now, log: options.Logger,
		strangerPorts: make(chan struct{}, udp.ShareOfDescriptors(maxStrangerPorts)),
	}
}

// An Outbox gathers one goroutine's queries for one Client, so that they leave in
// few system calls and with no lock held. The zero value is ready.
type Outbox struct {
	attempts []*attempt
	finished []*Exchange
	dialer   udp.Dialer
}

var spareOutboxes = sync.Pool{New: func() any { return new(Outbox) }}

// NewOutbox is for a goroutine that has none of its own. It must call [Outbox.Release].
func NewOutbox() *Outbox {
	return spareOutboxes.Get().(*Outbox) //nolint:forcetypeassert // the pool holds nothing else
}

// Release flushes the outbox, which must not be used again.
func (o *Outbox) Release() {
	o.Flush()
	spareOutboxes.Put(o)
}

// Flush sends the queries, and reports the exchanges that have ended.
func (o *Outbox) Flush() {
	// An attempt that cannot be sent may add another.
	for sent := 0; sent < len(o.attempts); {
		sent += o.sendNext(o.attempts[sent:])
	}
	clear(o.attempts)
	o.attempts = o.attempts[:0]

	if len(o.finished) > 0 {
		o.finished[0].client.finished(o.finished)
		clear(o.finished)
		o.finished = o.finished[:0]
	}
}

// sendNext sends the first attempt with those that can share its port, which it
// moves to the front. It returns their number.
func (o *Outbox) sendNext(attempts []*attempt) (count int) {
	first := attempts[0]
	if first.usesStream() {
		go first.exchangeOverStream()
		return 1
	}
	for i, a := range attempts {
		if count < udp.MaxBurst && a.link == first.link && !a.usesStream() {
			attempts[count], attempts[i] = a, attempts[count]
			count++
		}
	}
	sendFromNewPort(slices.Clone(attempts[:count]), o)
	return count
}
