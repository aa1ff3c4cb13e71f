package doctor

import (
	"testing"
	"time"

	"github.com/strongname/strongname/cmd/internal/daemon/control"
	. "github.com/strongname/strongname/internal/testkit"
)

func TestOnlySeveralUnreachableSitesAreAProblem(t *testing.T) {
	noon := time.Date(2026, 1, 2, 12, 0, 0, 0, time.UTC)
	for _, c := range []struct {
		reach *control.Reach
		level Level
		text  string
	}{
		{nil, Note, "too old to say"},
		{&control.Reach{}, OK, "not yet"},
		{&control.Reach{LastAnswer: noon}, OK, "replied at 2026-01-02T12:00:00Z"},
		{&control.Reach{UnreachableSites: 1}, Note, "since it started: 1"},
		{&control.Reach{UnreachableSites: 2, LastFailure: "timed out"}, Note, "cause: timed out"},
		{&control.Reach{LastAnswer: noon, UnreachableSites: 3}, Problem, "since the last reply, at 2026-01-02T12:00:00Z: 3"},
	} {
		var report Report
		judgeReach(&report, c.reach)
		Equal(t, c.text, report[0].Level, c.level)
		Contains(t, report[0].Text, c.text)
	}
}
