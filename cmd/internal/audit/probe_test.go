package audit

import (
	"errors"
	"testing"

	"github.com/strongname/strongname/cmd/internal/mxprobe"
	. "github.com/strongname/strongname/internal/testkit"
	"github.com/strongname/strongname/policy"
)

func TestAHostThatIsDownCountsByWhatWouldBeDemandedOfIt(t *testing.T) {
	for _, authenticated := range []bool{true, false} {
		up, down := mxprobe.Outcome{}, mxprobe.Outcome{Err: errors.New("refused"), Unreachable: true}
		up.Demand.Authenticated, down.Demand.Authenticated = true, authenticated
		j := judge{probe: func() ([]mxprobe.Outcome, error) { return []mxprobe.Outcome{up, down}, nil }}
		Equal(t, "all mail is authenticated", j.judgeHosts(&Row{Protected: true}, policy.MailPlan{}), authenticated)
	}
}
