package policy_test

import (
	"fmt"
	"net/http"
	"sync"
	"testing"
	"time"

	. "github.com/strongname/strongname/internal/testkit"
	"github.com/strongname/strongname/policy"
)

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
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			f := newFixture(t)
			f.limits = c.limits
			f.restart()
			first, second, elsewhere := f.absentName("slow.test", 1), f.absentName("slow.test", 2), f.absentName("other.test", 3)
			forMail := f.PublishRules("mail.test", "") + ".mail.test"
			release := f.stall("slow.test", nil)
			var stalled sync.WaitGroup
			defer stalled.Wait()
			defer release()
			stalled.Go(func() { f.check(first) })
			Eventually(t, "the first fetch begins", func() bool { return f.Requests("slow.test") == 1 })

			var refused sync.WaitGroup
			refused.Go(func() { f.expect(second, "unavailable", "too many") })
			if c.otherSiteToo {
				f.expect(elsewhere, "unavailable", "too many")
			} else {
				f.expect(elsewhere, "unavailable+best effort")
			}
			refused.Wait()
			Equal(t, "mail", f.checkFor(policy.OriginMail, forMail).Status, policy.Verified)
		})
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

func TestOnlySoManyStoredDocumentsAreParsedAtOnce(t *testing.T) {
	f := newFixture(t)
	strong := f.PublishRules("example.test", "") + ".example.test"
	f.expect(strong, "verified")
	f.restart()
	f.checker.HoldLoads()
	f.expect(strong, "unavailable", "too many")
}
