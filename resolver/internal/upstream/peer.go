package upstream

import (
	"errors"
	"io/fs"
	"net/netip"
	"os"
	"sync/atomic"
	"time"

	"github.com/strongname/strongname/resolver/internal/cache"
)

// A Peer is an upstream with its connections and what is known of it.
type Peer struct {
	Address
	// Loopback and Private say where all of its addresses are.
	Loopback, Private bool
	// roots is the state of the CA file when it was read, or nil.
	roots fs.FileInfo

	own, strangers link
	loop           loopState
	reportedDown   atomic.Bool
}

// NewPeer reads the address's CA file, if it has one, and opens no connection.
func NewPeer(a Address) (*Peer, error) {
	p := &Peer{Address: a, roots: a.statRoots(), Loopback: a.isOnly(netip.Addr.IsLoopback), Private: a.isOnly(isPrivate)}
	for _, l := range p.links() {
		stream, err := a.newStreamClient()
		if err != nil {
			return nil, err
		}
		l.stream = stream
	}
	return p, nil
}

func (p *Peer) links() []*link { return []*link{&p.own, &p.strangers} }

func (p *Peer) linkFor(k cache.Key) *link {
	if k.Has(cache.Own) {
		return &p.own
	}
	return &p.strangers
}

// Close ends the connections, which otherwise end when idle.
func (p *Peer) Close() {
	for _, l := range p.links() {
		_ = l.stream.Close()
	}
}

// HasOldRoots reports whether the CA file has changed since it was read.
func (p *Peer) HasOldRoots() bool {
	now := p.statRoots()
	return now != nil && p.roots != nil && (!os.SameFile(now, p.roots) || now.Size() != p.roots.Size() || !now.ModTime().Equal(p.roots.ModTime()))
}

// IsSilent reports whether the peer has stopped replying to strangers' queries.
func (p *Peer) IsSilent() bool {
	p.strangers.mu.Lock()
	defer p.strangers.mu.Unlock()
	return p.strangers.condition == silent
}

// noteOutcome keeps a peer's health, and logs each change of it once.
func (c *Client) noteOutcome(a *attempt, err error, now time.Time) {
	p := a.peer
	switch _, refused := errors.AsType[*refusalError](err); {
	case err == nil:
		a.link.noteAnswer(a.sent, now)
		if p.reportedDown.Load() && p.reportedDown.Swap(false) {
			c.log.Info("an upstream answers again", "upstream", p.Label())
		}
	case errors.Is(err, errNoPorts): // which says nothing of the peer
	case refused:
		a.link.noteRefusal(now)
	default:
		a.link.noteFailure(a.sent)
		isDown := !p.own.heardSince(a.sent) && !p.strangers.heardSince(a.sent)
		if isDown && !p.reportedDown.Swap(true) {
			c.log.Warn("an upstream does not answer", "upstream", p.Label(), "error", describeNetworkError(err))
		}
		if isTimeout(err) { // a query that comes back to us waits for itself
			c.CheckForLoop(p)
		}
	}
}

var answerBounds = [...]time.Duration{
	time.Millisecond, 5 * time.Millisecond, 10 * time.Millisecond, 25 * time.Millisecond, 50 * time.Millisecond,
	100 * time.Millisecond, 250 * time.Millisecond, 500 * time.Millisecond, time.Second, 2500 * time.Millisecond,
}

type counts struct {
	// answered has a place for each bound, and one for slower answers.
	answered        [len(answerBounds) + 1]uint64
	refused, failed uint64
	waited          time.Duration
}

// Stats are what resolver.UpstreamStats describes.
type Stats struct {
	Down                      bool
	Answered, Refused, Failed uint64
	Waited                    time.Duration
	AnsweredWithin            map[time.Duration]uint64
}

// Stats count the queries since the peer was made.
func (p *Peer) Stats() Stats {
	stats := Stats{Down: p.reportedDown.Load() || p.loop.found.Load(), AnsweredWithin: map[time.Duration]uint64{}}
	for _, l := range p.links() {
		l.mu.Lock()
		c := l.counts
		l.mu.Unlock()
		var answered uint64
		for i, bound := range answerBounds {
			answered += c.answered[i]
			stats.AnsweredWithin[bound] += answered
		}
		stats.Answered += answered + c.answered[len(answerBounds)]
		stats.Refused += c.refused
		stats.Failed += c.failed
		stats.Waited += c.waited
	}
	return stats
}
