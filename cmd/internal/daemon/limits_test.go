package daemon

import (
	"context"
	"fmt"
	"log/slog"
	"testing"
	"testing/synctest"
	"time"

	"github.com/strongname/strongname/cmd/internal/config"
	. "github.com/strongname/strongname/internal/testkit"
	"github.com/strongname/strongname/smtpfilter"
)

// stuckMailServer starts one whose work never ends. Its channels tell when it is asked to stop, and when it is cut off.
func stuckMailServer(grace time.Duration) (d *Daemon, asked, cutOff chan struct{}) {
	d = &Daemon{log: slog.New(slog.DiscardHandler), stopping: make(chan struct{})}
	asked, cutOff = make(chan struct{}), make(chan struct{})
	d.agent.replace(smtpfilter.AgentOptions{})
	d.shutDownLater(d.agent.retired, func(ctx context.Context) error {
		close(asked)
		<-ctx.Done()
		close(cutOff)
		return ctx.Err()
	}, grace)
	return d, asked, cutOff
}

func TestAStopWaitsOnlySoLongForTheWorkInHand(t *testing.T) {
	for grace, want := range map[time.Duration]time.Duration{shutdownGrace: 5 * time.Second, deliveryGrace: 30 * time.Second} {
		synctest.Test(t, func(t *testing.T) {
			d, _, _ := stuckMailServer(grace)
			Takes(t, want, d.stopServices)
		})
	}
}

func TestAReloadLeavesOldMailSessionsOnlySoLong(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		d, asked, cutOff := stuckMailServer(deliveryGrace)
		d.agent.replace(smtpfilter.AgentOptions{})
		Takes(t, 30*time.Second, func() { <-asked })
		Takes(t, time.Hour, func() { <-cutOff })
	})
}

func TestOnlySoManyFormerSearchDomainsAreRemembered(t *testing.T) {
	var d Daemon
	for i := range 64 + 1 {
		d.searchDomains = append(d.searchDomains, fmt.Sprintf("former%d.test", i))
	}
	d.rememberSearchDomains(config.Config{})
	domains := fmt.Sprint(d.serverOptions(config.Config{}).SearchDomains)
	Contains(t, domains, "former63.test")
	Lacks(t, domains, "former64.test")
}
