package policy_test

import (
	"context"
	"fmt"
	"log/slog"
	"net/http"
	"os"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	. "github.com/strongname/strongname/internal/testkit"
	"github.com/strongname/strongname/policy"
)

var strangers = []policy.Origin{policy.OriginDNS, policy.OriginIncoming}

// stall holds a domain's requests until release is called, and then serves body.
func (f *fixture) stall(domain string, body []byte) (release func()) {
	gate := make(chan struct{})
	f.Intercept(domain, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		select {
		case <-gate:
			_, _ = w.Write(body)
		case <-r.Context().Done():
		}
	}))
	return sync.OnceFunc(func() { close(gate) })
}

func (f *fixture) absentName(domain string, n int) string {
	return f.Serve(domain, Fingerprint(fmt.Append(nil, n), 240), nil) + "." + domain
}

func TestManyChecksShareOneFetch(t *testing.T) {
	f := newFixture(t)
	label := f.PublishRules("example.test", "")
	release := f.stall("example.test", Rules("example.test", ""))
	var checks sync.WaitGroup
	for i := range 200 {
		checks.Go(func() { f.expect(fmt.Sprintf("host%d.example.test.%s", i, label), "verified") })
	}
	Eventually(t, "the fetch begins", func() bool { return f.Requests("example.test") > 0 })
	release()
	checks.Wait()
	Equal(t, "requests", f.Requests("example.test"), 1)
}

func TestAFailureIsRememberedBriefly(t *testing.T) {
	f := newFixture(t)
	rules := Rules("example.test", "")
	strong := f.Serve("example.test", Fingerprint(rules, 240), []byte("tampered")) + ".example.test"
	f.expect(strong, "mismatch")
	f.PublishRules("example.test", "")
	f.expect(strong, "mismatch")
	Equal(t, "requests", f.Requests("example.test"), 1)
	f.advance(15 * time.Second)
	f.expect(strong, "verified")
}

func TestPastALimitThereIsNoBestEffortAndMailIsUntouched(t *testing.T) {
	const oneInTheBurst = 0.1
	for name, c := range map[string]struct {
		limits       policy.TestLimits
		otherSiteToo bool
	}{
		"rate":             {policy.TestLimits{Rate: oneInTheBurst}, true},
		"site rate":        {policy.TestLimits{SiteRate: oneInTheBurst}, false},
		"concurrency":      {policy.TestLimits{Fetches: 1}, true},
		"site concurrency": {policy.TestLimits{SiteFetches: 1}, false},
		"site waiters":     {policy.TestLimits{SiteWaiters: 1}, false},
		"waiters":          {policy.TestLimits{Waiters: 1}, true},
	} {
		for _, stranger := range strangers {
			t.Run(name+" for "+stranger.String(), func(t *testing.T) {
				synctest.Test(t, func(t *testing.T) {
					// Mail's limits are as low, so that it would notice any that it shared.
					c.limits.Origins = []policy.Origin{stranger, policy.OriginMail}
					checker := Must(policy.NewTestChecker(policy.Options{DNS: stuckOnce(t), StateDir: t.TempDir()}, c.limits, time.Now))
					t.Cleanup(func() { _ = checker.Close() })
					go checker.Check(t.Context(), nthName(1, "slow.test"), stranger)
					synctest.Wait()

					second := checker.Check(t.Context(), nthName(2, "slow.test"), stranger)
					Contains(t, second.Reason, "too many")
					Equal(t, "best effort", second.BestEffort, false)
					elsewhere := checker.Check(t.Context(), nthName(3, "other.test"), stranger)
					Equal(t, "best effort at another site", elsewhere.BestEffort, !c.otherSiteToo)
					Equal(t, "another site is refused", strings.Contains(elsewhere.Reason, "too many"), c.otherSiteToo)

					Takes(t, 0, func() {
						forMail := checker.Check(t.Context(), nthName(1, "slow.test"), policy.OriginMail)
						Equal(t, "mail's own search for the same name has ended: "+forMail.Reason, forMail.BestEffort, true)
					})
				})
			})
		}
	}
}

// stuckOnce holds the first search until the test ends, and finds no server in the others.
func stuckOnce(t *testing.T) BareDNS {
	var begun atomic.Bool
	return func(context.Context) {
		if !begun.Swap(true) {
			<-t.Context().Done()
		}
	}
}

func TestMemoryIsBoundedAndDNSNeverEvictsWhatMailLearnt(t *testing.T) {
	f := newFixture(t)
	f.limits = policy.TestLimits{MemoryBytes: 4 << 10, DiskDocuments: 4}
	f.restart()
	forMail := f.PublishRules("mail.test", "") + ".mail.test"
	f.expect(forMail, "verified")
	Equal(t, "mail", f.checkFor(policy.OriginMail, forMail).Source(), policy.FromState)
	f.takeDown("mail.test")
	for i := range 12 {
		domain := fmt.Sprintf("flood%d.test", i)
		f.expect(f.PublishRules(domain, "")+"."+domain, "verified")
	}
	Equal(t, "mail, after the flood", f.checkFor(policy.OriginMail, forMail).Source(), policy.FromMemory)
	Equal(t, "DNS, after the flood", f.check(forMail).Source(), policy.FromState)
	f.restart()
	Equal(t, "mail, after a restart", f.checkFor(policy.OriginMail, forMail).Status, policy.Verified)
}

// A stalledLog holds whoever logs a warning until its gate is closed.
type stalledLog struct {
	slog.Handler
	gate chan struct{}
	held *atomic.Int32
}

func (stalledLog) Enabled(_ context.Context, level slog.Level) bool { return level == slog.LevelWarn }

func (l stalledLog) Handle(context.Context, slog.Record) error {
	l.held.Add(1)
	<-l.gate
	return nil
}

func TestOnlySoManyStoredDocumentsAreParsedAtOnce(t *testing.T) {
	f := newFixture(t)
	var names []string
	for _, domain := range []string{"damaged1.test", "damaged2.test", "sound.test"} {
		names = append(names, f.PublishRules(domain, "")+"."+domain)
		f.expect(names[len(names)-1], "verified")
	}
	// The warning about a damaged document comes in the middle of its turn.
	for _, path := range f.files("v1/dns/damaged*/*") {
		NoError(t, os.WriteFile(path, []byte(path), 0o600))
	}
	log := stalledLog{slog.DiscardHandler, make(chan struct{}), new(atomic.Int32)}
	f.options.Logger = slog.New(log)
	f.restart()
	var loading sync.WaitGroup
	defer loading.Wait()
	defer close(log.gate)
	for _, damaged := range names[:2] {
		loading.Go(func() { f.check(damaged) })
	}
	Eventually(t, "two are being parsed", func() bool { return log.held.Load() == 2 })
	f.expect(names[2], "unavailable", "too many")
	f.expectFor(policy.OriginMail, names[2], "verified")
}
