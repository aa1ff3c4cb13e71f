package resolver

import (
	"io/fs"
	"net/netip"
	"os"
	"slices"
	"sync"
	"time"

	"github.com/strongname/strongname/resolver/internal/upstream/transport"
)

const (
	// The next upstream is asked once a reply is overdue, within these bounds.
	// Earlier attempts stay open, so a slow upstream can still win.
	minHedge = 50 * time.Millisecond
	maxHedge = 400 * time.Millisecond

	// An upstream that is not the first choice gets a copy of a query this often.
	// That is how we learn that it is back, or faster, with no client waiting on it.
	healthyTrialEvery = 30 * time.Second
	failingTrialEvery = 5 * time.Second
)

// A condition is what an upstream last did, from best to worst.
type condition uint8

const (
	healthy condition = iota
	refusing
	silent
)

// A peer is an upstream with its connections and what is known of it.
type peer struct {
	Upstream
	// These are worked out once.
	loopback, private bool
	// roots is the state of the CA file when it was read, or nil.
	roots fs.FileInfo
	loop  loopState

	mu             sync.Mutex
	own, strangers link
	reportedDown   bool
	counts         peerCounts
}

// A link is one side's connection to a peer and experience of it. Strangers choose
// their names, and so can make an upstream look slow or failing, but only to themselves.
type link struct {
	// stream is the only path to most kinds of upstream, and for UDP the path after TC.
	stream *transport.Client
	// The peer's lock guards the rest.
	condition condition
	// rtt is 0 until the first answer.
	rtt, deviation time.Duration
	asked, heard   time.Time
}

func (p *peer) link(own bool) *link {
	if own {
		return &p.own
	}
	return &p.strangers
}

func (p *peer) close() {
	_ = p.own.stream.Close()
	_ = p.strangers.stream.Close()
}

func newPeer(u Upstream) (*peer, error) {
	p := &peer{Upstream: u, roots: u.statRoots(), loopback: u.isOnly(netip.Addr.IsLoopback), private: u.isOnly(isPrivate)}
	var err error
	if p.own.stream, err = u.newStreamClient(); err != nil {
		return nil, err
	}
	p.strangers.stream, err = u.newStreamClient()
	return p, err
}

func (p *peer) hasOldRoots() bool {
	now := p.statRoots()
	return now != nil && p.roots != nil && (!os.SameFile(now, p.roots) || now.Size() != p.roots.Size() || !now.ModTime().Equal(p.roots.ModTime()))
}

func (p *peer) isSilent() bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.strangers.condition == silent
}

// rank orders peers: the lower, the sooner it is asked.
func (p *peer) rank(own bool) time.Duration {
	p.mu.Lock()
	defer p.mu.Unlock()
	l := p.link(own)
	rtt := l.rtt
	if rtt == 0 {
		rtt = upstreamTimeout
	}
	return time.Duration(l.condition)*time.Hour + rtt
}

// noteAsked returns how long to wait for the reply before another peer is asked.
func (p *peer) noteAsked(own bool, now time.Time) time.Duration {
	p.mu.Lock()
	defer p.mu.Unlock()
	l := p.link(own)
	l.asked = now
	if l.rtt == 0 {
		return maxHedge
	}
	return min(max(l.rtt+4*l.deviation, minHedge), maxHedge)
}

func (p *peer) claimTrial(own bool, now time.Time) bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	l := p.link(own)
	every := failingTrialEvery
	if l.condition == healthy {
		every = healthyTrialEvery
	}
	if now.Sub(l.asked) < every {
		return false
	}
	l.asked = now
	return true
}

// noteAnswer lets rtt fall fast and rise slowly. A slow reply mostly means a name
// that the upstream had to look up, which any other would have been slow on too.
func (p *peer) noteAnswer(own bool, sent, now time.Time) (wasDown bool) {
	const mostRise = 10 * time.Millisecond
	p.mu.Lock()
	defer p.mu.Unlock()
	l := p.link(own)
	sample := max(now.Sub(sent), 1)
	bound, _ := slices.BinarySearch(answerBounds[:], sample)
	p.counts.answered[bound]++
	p.counts.waited += sample
	switch {
	case l.rtt == 0:
		l.rtt = sample
	case sample < l.rtt:
		l.rtt -= (l.rtt - sample) / 2
	default:
		l.rtt += min(sample-l.rtt, l.rtt+mostRise) / 8
	}
	l.deviation += ((sample - l.rtt).Abs() - l.deviation) / 4
	wasDown, p.reportedDown = p.reportedDown, false
	l.condition, l.heard = healthy, now
	return wasDown
}

func (p *peer) noteRefusal(own bool, now time.Time) {
	p.mu.Lock()
	defer p.mu.Unlock()
	l := p.link(own)
	p.counts.refused++
	l.condition, l.heard = refusing, now
}

// noteOverdue blames the name, not the peer, if the peer has answered others meanwhile.
func (p *peer) noteOverdue(own bool, sent time.Time) {
	p.mu.Lock()
	defer p.mu.Unlock()
	l := p.link(own)
	if l.heard.Before(sent) {
		l.condition = silent
	}
}

// noteFailure is noteOverdue for an attempt that is past hope.
func (p *peer) noteFailure(own bool, sent time.Time) (newlyDown bool) {
	p.mu.Lock()
	defer p.mu.Unlock()
	l := p.link(own)
	p.counts.failed++
	if l.heard.Before(sent) {
		l.condition = silent
	}
	if p.own.heard.Before(sent) && p.strangers.heard.Before(sent) {
		newlyDown, p.reportedDown = !p.reportedDown, true
	}
	return newlyDown
}
