package upstream

import (
	"cmp"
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

// A link is a connection to a peer and the health that its users have seen. Strangers
// have their own: they choose their names, and so can make an upstream look slow or
// failing, but only to themselves.
type link struct {
	// stream is the only path to most kinds of upstream, and for UDP the path after TC.
	stream *transport.Client

	// mu guards the rest.
	mu        sync.Mutex
	condition condition
	// rtt is 0 until the first answer.
	rtt, deviation time.Duration
	asked, heard   time.Time
	counts         counts
}

// rank orders peers: the lower, the sooner it is asked.
func (l *link) rank() time.Duration {
	l.mu.Lock()
	defer l.mu.Unlock()
	return time.Duration(l.condition)*time.Hour + cmp.Or(l.rtt, Timeout)
}

func (l *link) heardSince(then time.Time) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	return !l.heard.Before(then)
}

// noteAsked returns how long to wait for the reply before another peer is asked.
func (l *link) noteAsked(now time.Time) time.Duration {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.asked = now
	if l.rtt == 0 {
		return maxHedge
	}
	return min(max(l.rtt+4*l.deviation, minHedge), maxHedge)
}

func (l *link) claimTrial(now time.Time) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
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
func (l *link) noteAnswer(sent, now time.Time) {
	// It bounds how far one slow reply can raise the estimate.
	const mostRise = 10 * time.Millisecond
	l.mu.Lock()
	defer l.mu.Unlock()
	sample := max(now.Sub(sent), 1)
	bound, _ := slices.BinarySearch(answerBounds[:], sample)
	l.counts.answered[bound]++
	l.counts.waited += sample
	switch {
	case l.rtt == 0:
		l.rtt = sample
	case sample < l.rtt:
		l.rtt -= (l.rtt - sample) / 2
	default:
		l.rtt += min(sample-l.rtt, l.rtt+mostRise) / 8
	}
	l.deviation += ((sample - l.rtt).Abs() - l.deviation) / 4
	l.condition, l.heard = healthy, now
}

func (l *link) noteRefusal(now time.Time) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.counts.refused++
	l.condition, l.heard = refusing, now
}

// noteOverdue blames the name, not the peer, if the peer has answered others meanwhile.
func (l *link) noteOverdue(sent time.Time) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.heard.Before(sent) {
		l.condition = silent
	}
}

// noteFailure is noteOverdue for an attempt that is past hope.
func (l *link) noteFailure(sent time.Time) {
	l.noteOverdue(sent)
	l.mu.Lock()
	defer l.mu.Unlock()
	l.counts.failed++
}
