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
	// stream is the only path to most kinds of upstream, and for UDP the path after TC.
	stream *transport.Client
	// These are worked out once.
	loopback, private bool
	// roots is the state of the CA file when it was read, or nil.
	roots fs.FileInfo
	loop  loopState

	mu        sync.Mutex
	condition condition
	// rtt is 0 until the first answer.
	rtt, deviation time.Duration
	asked, heard   time.Time
	reportedDown   bool
	counts         peerCounts
}

func newPeer(u Upstream) (*peer, error) {
	roots := u.statRoots()
	stream, err := u.newStreamClient()
	return &peer{Upstream: u, stream: stream, roots: roots, loopback: u.isOnly(netip.Addr.IsLoopback), private: u.isOnly(isPrivate)}, err
}

func (p *peer) hasOldRoots() bool {
	now := p.statRoots()
	return now != nil && p.roots != nil && (!os.SameFile(now, p.roots) || now.Size() != p.roots.Size() || !now.ModTime().Equal(p.roots.ModTime()))
}

func (p *peer) isSilent() bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.condition == silent
}

// rank orders peers: the lower, the sooner it is asked.
func (p *peer) rank() time.Duration {
	p.mu.Lock()
	defer p.mu.Unlock()
	rtt := p.rtt
	if rtt == 0 {
		rtt = upstreamTimeout
	}
	return time.Duration(p.condition)*time.Hour + rtt
}

// noteAsked returns how long to wait for the reply before another peer is asked.
func (p *peer) noteAsked(now time.Time) time.Duration {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.asked = now
	if p.rtt == 0 {
		return maxHedge
	}
	return min(max(p.rtt+4*p.deviation, minHedge), maxHedge)
}

func (p *peer) claimTrial(now time.Time) bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	every := failingTrialEvery
	if p.condition == healthy {
		every = healthyTrialEvery
	}
	if now.Sub(p.asked) < every {
		return false
	}
	p.asked = now
	return true
}

// noteAnswer lets rtt fall fast and rise slowly. A slow reply mostly means a name
// that the upstream had to look up, which any other would have been slow on too.
func (p *peer) noteAnswer(sent, now time.Time) (wasDown bool) {
	const mostRise = 10 * time.Millisecond
	p.mu.Lock()
	defer p.mu.Unlock()
	sample := max(now.Sub(sent), 1)
	bound, _ := slices.BinarySearch(answerBounds[:], sample)
	p.counts.answered[bound]++
	p.counts.waited += sample
	switch {
	case p.rtt == 0:
		p.rtt = sample
	case sample < p.rtt:
		p.rtt -= (p.rtt - sample) / 2
	default:
		p.rtt += min(sample-p.rtt, p.rtt+mostRise) / 8
	}
	p.deviation += ((sample - p.rtt).Abs() - p.deviation) / 4
	wasDown, p.reportedDown = p.reportedDown, false
	p.condition, p.heard = healthy, now
	return wasDown
}

func (p *peer) noteRefusal(now time.Time) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.counts.refused++
	p.condition, p.heard = refusing, now
}

// noteOverdue blames the name, not the peer, if the peer has answered others meanwhile.
func (p *peer) noteOverdue(sent time.Time) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.heard.Before(sent) {
		p.condition = silent
	}
}

// noteFailure is noteOverdue for an attempt that is past hope.
func (p *peer) noteFailure(sent time.Time) (newlyDown bool) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.counts.failed++; !p.heard.Before(sent) {
		return false
	}
	newlyDown = !p.reportedDown
	p.condition, p.reportedDown = silent, true
	return newlyDown
}
