package fleet

import (
	"time"

	"github.com/strongname/strongname/policy/internal/store"
)

// rejoiningPolls is how long the others get, after an outage, to offer what they learnt in it.
const rejoiningPolls = 3

// state is all that a node knows of how Redis is doing. One goroutine, keepState,
// changes it. Others send it events, and take copies.
type state struct {
	// last is what the latest poll found.
	last status
	// down spares checks the timeout until a poll succeeds.
	down bool
	// rejoining counts down the polls after an outage.
	rejoining int
	// behind means that Redis may lack something that the state directory has.
	behind     bool
	catchingUp phase
}

type status struct {
	// epoch is new whenever Redis may have lost records.
	epoch string
	// changes differs once any serial has risen.
	changes string
	// settled is set once the nodes have had time to put records back.
	settled bool
}

// A phase is how far a catching up has come.
type phase int

const (
	idle phase = iota
	offeringRecords
	supplyingContent
)

// An event is one of the types below.
type event interface{ isEvent() }

type (
	polled         struct{ status }
	failed         struct{ cause error }
	recordsOffered struct{}
	caughtUp       struct{ directoryUnreadable bool }
)

func (polled) isEvent()         {}
func (failed) isEvent()         {}
func (recordsOffered) isEvent() {}
func (caughtUp) isEvent()       {}

func (f *Fleet) report(e event) {
	select {
	case f.events <- e:
	case <-f.lifetime.Done():
	}
}

// state reflects every event that has been reported.
func (f *Fleet) state() state {
	select {
	case s := <-f.states:
		return s
	case <-f.lifetime.Done():
		return state{down: true}
	}
}

// keepState never waits for Redis or the disk.
func (f *Fleet) keepState() {
	var s state
	var retry <-chan time.Time
	for {
		select {
		case <-f.lifetime.Done():
			return
		case f.states <- s:
		case <-retry:
			s.behind = true
		case e := <-f.events:
			s = f.apply(s, e)
			if end, ok := e.(caughtUp); ok && end.directoryUnreadable {
				retry = time.After(f.timing.Settle)
			}
		}
		if s.behind && !s.down && s.catchingUp == idle {
			s.behind, s.catchingUp = false, offeringRecords
			f.running.Go(f.catchUp)
		}
	}
}

func (f *Fleet) apply(s state, e event) state {
	switch e := e.(type) {
	case polled:
		return f.applyPoll(s, e.status)
	case failed:
		f.faults.Add(1)
		if !s.down {
			f.log.Error("cannot use the shared store; until it is back there is no best effort, and no new authority", "error", e.cause)
		}
		s.down = true
	case recordsOffered:
		s.catchingUp = supplyingContent
	case caughtUp:
		s.catchingUp = idle
	}
	return s
}

func (f *Fleet) applyPoll(s state, now status) state {
	if s.down || now != s.last {
		f.changes.Add(1)
	}
	if now.epoch != s.last.epoch {
		if s.last.epoch != "" {
			f.log.Warn("the shared store has restarted or lost records, and is being filled again")
		}
		s.behind = true
	}
	s.last, s.rejoining = now, max(s.rejoining-1, 0)
	if s.down {
		f.log.Info("the shared store is back")
		s.down, s.behind, s.rejoining = false, true, rejoiningPolls
	}
	return s
}

func (f *Fleet) keepPolling() {
	ticker := time.NewTicker(f.timing.Poll)
	defer ticker.Stop()
	for {
		_ = f.Poll() // the state has the failure
		select {
		case <-f.lifetime.Done():
			return
		case <-ticker.C:
		}
	}
}

// Poll finds out whether Redis takes writes, has lost records or has a higher
// serial. The Fleet calls it by itself.
func (f *Fleet) Poll() error {
	r, err := f.runEvenIfDown("poll", store.Allowance{}, 1)
	if err != nil {
		return err
	}
	f.report(polled{status{r.epoch, r.values[0], r.settled}})
	if !r.settled && f.state().catchingUp == offeringRecords {
		_, err = f.run("hold", store.Allowance{}, 0)
	}
	return err
}
