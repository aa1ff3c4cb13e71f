package fleet

import (
	"errors"
	"log/slog"
	"testing"

	. "github.com/strongname/strongname/internal/testkit"
)

func TestWhatPutsANodeBehind(t *testing.T) {
	f := &Fleet{log: slog.New(slog.DiscardHandler)}
	steady := status{"epoch", "7", true}
	for name, c := range map[string]struct {
		events  []event
		want    state
		changes uint64
	}{
		"nothing new":     {[]event{polled{steady}}, state{last: steady}, 0},
		"a higher serial": {[]event{polled{status{"epoch", "8", true}}}, state{last: status{"epoch", "8", true}}, 1},
		"a flush":         {[]event{polled{status{"other", "0", false}}}, state{last: status{"other", "0", false}, behind: true}, 1},
		"an outage":       {[]event{failed{errors.New("EOF")}}, state{last: steady, down: true}, 0},
		"its end":         {[]event{failed{errors.New("EOF")}, polled{steady}}, state{last: steady, behind: true, rejoining: 3}, 1},
	} {
		s, before := state{last: steady}, f.Changes()
		for _, e := range c.events {
			s = f.apply(s, e)
		}
		Equal(t, name, s, c.want)
		Equal(t, name+": changes", f.Changes()-before, c.changes)
	}
}
