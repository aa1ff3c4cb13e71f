package doctor

import (
	"errors"
	"fmt"
	"time"

	"github.com/strongname/strongname/cmd/internal/config"
	"github.com/strongname/strongname/cmd/internal/daemon/control"
)

// One or two sites can be down by themselves. So many, with no reply from any
// other in between, point to this machine.
const enoughUnreachableSites = 3

const fetchingFix = `let this machine connect to ports 443 and 80 (sin uses no web proxy), and check that its upstreams answer
if the publishers have private addresses and you trust them, set allow_private
"sin lookup NAME" shows each step of a fetch`

// checkFetching goes by what the running servers have seen, and fetches nothing itself.
func checkFetching(c config.Config) (report Report) {
	stateDir, err := c.StateDir()
	if err != nil {
		return nil // checkSettings reports it
	}
	reaches, err := control.AskReach(stateDir)
	for _, reach := range reaches {
		judgeReach(&report, reach)
	}
	switch {
	case errors.Is(err, control.ErrNotRunning):
		report.Passed("no running server uses this state directory, so there is no record of fetches to check")
	case err != nil:
		report.Found(Note, "cannot ask the running server whether it can fetch policies: "+err.Error(), "give the server's --config or --state, as its user or as root")
	}
	return report
}

func judgeReach(report *Report, reach *control.Reach) {
	if reach == nil {
		report.Found(Note, "the running server is too old to say whether it can fetch policies", "restart it with this version of sin")
		return
	}
	since := "it started"
	if !reach.LastAnswer.IsZero() {
		since = "the last reply, at " + reach.LastAnswer.UTC().Format(time.RFC3339)
	}
	failures := fmt.Sprintf("sites that the running server could not reach since %s: %d; the latest cause: %s", since, reach.UnreachableSites, reach.LastFailure)
	switch {
	case reach.UnreachableSites >= enoughUnreachableSites:
		report.Found(Problem, "this machine seems unable to fetch policies at all, so new strong names fail and mail to them waits\n"+failures, fetchingFix)
	case reach.UnreachableSites > 0:
		report.Found(Note, "this machine may be unable to fetch policies, though so few sites could be down themselves\n"+failures, fetchingFix)
	case reach.LastAnswer.IsZero():
		report.Passed("the running server has not yet had a publisher to fetch from")
	default:
		report.Passed("the running server can fetch policies: a publisher replied at %s", reach.LastAnswer.UTC().Format(time.RFC3339))
	}
}
