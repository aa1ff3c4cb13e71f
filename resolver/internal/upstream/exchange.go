package upstream

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"os"
	"slices"
	"sync"
	"time"

	"github.com/miekg/dns"

	"github.com/strongname/strongname/resolver/internal/cache"
	"github.com/strongname/strongname/resolver/internal/dnswire"
)

const (
	// Timeout ends an exchange. It is under the 5 s after which a stub resolver gives up on us.
	Timeout = 3500 * time.Millisecond
	// Each upstream is asked this often, since a packet may be lost.
	maxRounds = 2
)

// An Exchange is one question on its way through the upstreams. It has no goroutine.
// The caller sets the first group of fields, and leaves them alone after [Client.Start].
type Exchange struct {
	Key   cache.Key
	Peers []*Peer
	// Without are peers to leave out, such as one whose earlier answer was of no use.
	Without []*Peer
	// TrustsAD picks the peers whose AD bit is kept. Nil picks none.
	TrustsAD func(*Peer) bool
	// Owner is not looked at. It lets [Options.Finished] find who asked. An interface
	// would need a method that answers clients, of which this package knows nothing.
	Owner any

	// Answer is set at the end. If AnsweredBy is nil, it is a SERVFAIL that says why.
	Answer     *cache.Answer
	AnsweredBy *Peer

	client *Client
	// mu guards the rest, and the outcome of each attempt.
	mu       sync.Mutex
	attempts []*attempt
	timer    *time.Timer
	// hedgeAfter is the age at which one more peer is asked.
	hedgeAfter time.Duration
	// Most exchanges have one attempt, which so needs no allocation.
	firstAttempt attempt
	attemptSpace [1]*attempt
}

// Start leaves the first query in out, and never waits.
func (c *Client) Start(x *Exchange, out *Outbox) {
	x.mu.Lock()
	defer x.mu.Unlock()
	x.client, x.attempts = c, x.attemptSpace[:0]
	now := time.Now()
	if !x.askNext(now, maxRounds, out) {
		x.fail(out)
		return
	}
	for _, p := range x.Peers {
		if p != x.attempts[0].peer && x.mayAsk(p) && p.linkFor(x.Key).claimTrial(now) {
			x.ask(p, now, out)
			break
		}
	}
	x.timer = time.AfterFunc(x.hedgeAfter, x.tick)
}

func (x *Exchange) age(now time.Time) time.Duration { return now.Sub(x.firstAttempt.sent) }

func (x *Exchange) hasEnded() bool { return x.Answer != nil }

func (x *Exchange) mayAsk(p *Peer) bool {
	return !slices.Contains(x.Without, p) && !x.client.skipsForLoop(p)
}

// askNext asks the best of the peers that were asked least, if that is under rounds times.
func (x *Exchange) askNext(now time.Time, rounds int, out *Outbox) bool {
	var best *Peer
	var bestRank time.Duration
	untried := 0
	for _, p := range x.Peers {
		if !x.mayAsk(p) {
			continue
		}
		count := x.timesAsked(p)
		if count == 0 {
			untried++
		}
		if count > rounds || count == rounds && best == nil {
			continue
		}
		if rank := p.linkFor(x.Key).rank(); count < rounds || rank < bestRank {
			best, bestRank, rounds = p, rank, count
		}
	}
	if best == nil {
		return false
	}
	x.ask(best, now, out)
	wait := best.linkFor(x.Key).noteAsked(now)
	if untried <= 1 {
		wait = maxHedge // asking again only helps with a lost packet, which is rarer than a slow name
	}
	x.hedgeAfter = x.age(now) + wait
	return true
}

// timesAsked counts as spent a peer that has refused, or whose stream is still
// to reply: neither has lost a packet.
func (x *Exchange) timesAsked(p *Peer) (count int) {
	for _, a := range x.attempts {
		if a.peer != p {
			continue
		}
		if a.refusal() != nil || a.err == nil && !p.isUDP() {
			return maxRounds
		}
		count++
	}
	return count
}

func (x *Exchange) ask(p *Peer, now time.Time, out *Outbox) {
	a := &x.firstAttempt
	if len(x.attempts) > 0 {
		a = new(attempt)
	}
	*a = attempt{client: x.client, owner: x, key: &x.Key, peer: p, link: p.linkFor(x.Key), sent: now, keepAD: x.TrustsAD != nil && x.TrustsAD(p)}
	x.attempts = append(x.attempts, a)
	out.attempts = append(out.attempts, a)
}

// tick asks one more peer when a reply is overdue, and gives up at the deadline.
func (x *Exchange) tick() {
	out := NewOutbox()
	defer out.Release()
	x.mu.Lock()
	defer x.mu.Unlock()
	if x.hasEnded() {
		return
	}
	now := time.Now()
	age := x.age(now)
	if age >= Timeout {
		x.fail(out)
		return
	}
	if age >= x.hedgeAfter {
		for _, a := range x.attempts {
			if !errors.Is(a.err, errNoPorts) {
				a.link.noteOverdue(a.sent)
			}
		}
		if !x.askNext(now, maxRounds, out) {
			x.hedgeAfter = Timeout
		}
	}
	x.timer.Reset(min(x.hedgeAfter, Timeout) - age)
}

// attemptEnded also takes the attempts that end after the exchange, which still
// tell how their upstream is.
func (x *Exchange) attemptEnded(a *attempt, got *cache.Answer, err error, out *Outbox) {
	now := time.Now()
	x.client.noteOutcome(a, err, now)
	x.mu.Lock()
	defer x.mu.Unlock()
	a.err = err
	switch {
	case x.hasEnded():
	case err == nil:
		x.Answer, x.AnsweredBy = got, a.peer
		x.end(out)
	case slices.ContainsFunc(x.attempts, func(a *attempt) bool { return a.err == nil }):
		x.askNext(now, 1, out)
	default:
		if !x.askNext(now, maxRounds, out) {
			x.fail(out)
		}
	}
}

func (x *Exchange) fail(out *Outbox) {
	x.Answer = x.explainFailure()
	x.end(out)
}

func (x *Exchange) end(out *Outbox) {
	if x.timer != nil {
		x.timer.Stop()
	}
	out.finished = append(out.finished, x)
}

func (x *Exchange) explainFailure() *cache.Answer {
	for _, a := range x.attempts {
		if refusal := a.refusal(); refusal != nil {
			why := cmp.Or(refusal.why, &dnswire.Reason{Text: fmt.Sprintf("upstream %s: %v", a.peer.Label(), refusal)})
			return cache.Failure(x.Key, dns.RcodeServerFailure, *why)
		}
	}
	var text string
	switch {
	case len(x.attempts) > 0:
		first := x.attempts[0]
		text = fmt.Sprintf("upstream %s: %s", first.peer.Label(), describeNetworkError(first.err))
	case len(x.Peers) == 0:
		text = "no upstream is set"
	case slices.Contains(x.Without, x.Peers[0]):
		text = "no other upstream is left to ask"
	default:
		text = fmt.Sprintf("upstream %s forwards back to this resolver", x.Peers[0].Label())
	}
	failed := cache.Failure(x.Key, dns.RcodeServerFailure, dnswire.Reason{Code: dns.ExtendedErrorCodeNetworkError, Text: text})
	failed.Unanswered = true
	return failed
}

func isTimeout(err error) bool {
	return errors.Is(err, os.ErrDeadlineExceeded) || errors.Is(err, context.DeadlineExceeded)
}

// describeNetworkError leaves out our source port, which clients need not learn.
func describeNetworkError(err error) string {
	if err == nil || isTimeout(err) {
		return "no reply in time"
	}
	if opErr, ok := errors.AsType[*net.OpError](err); ok {
		return opErr.Err.Error()
	}
	return err.Error()
}
