//go:build peers && linux

package integration

import (
	"flag"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	. "github.com/strongname/strongname/internal/testkit"
)

const (
	longestSoak = time.Hour
	// How often the load pauses, for a look at the node that is never restarted.
	restEvery = 2 * time.Minute
)

var (
	soakDuration = flag.Duration("soak.duration", 0, "after each fault has come once, add random ones until this `time` is up; at most 1h")
	soakSeed     = flag.Uint64("soak.seed", 1, "the `number` that decides the faults and the mix of the load")
)

// TestSoak is described in docs/reference/soak.md.
func TestSoak(t *testing.T) {
	began := time.Now()
	if *soakDuration < 0 || *soakDuration > longestSoak {
		t.Fatalf("-soak.duration is %v, and must be from 0 to %v", *soakDuration, longestSoak)
	}
	if deadline, ok := t.Deadline(); ok && *soakDuration > 0 && time.Until(deadline) < *soakDuration+2*time.Minute {
		t.Fatalf("a soak of %v would outlast the test's time limit: add -timeout 0", *soakDuration)
	}
	// The schedule has numbers of its own, so that nothing that happens can change it.
	schedule, random := rand.New(rand.NewPCG(*soakSeed, 0)), rand.New(rand.NewPCG(*soakSeed, 1))
	r := newSoakRig(t)
	r.strangers.seeds = rand.New(rand.NewPCG(*soakSeed, 2))
	defer r.reportViolations()
	r.warmUp(random)
	first := r.nodes[0].restingResources()
	r.logf("seed %d; at rest: %s", *soakSeed, first)

	faults, planned := r.faults(), standardEpisodes(schedule)
	for f := range faults {
		Equal(t, fmt.Sprintf("every soak has %q", f), slices.Contains(slices.Concat(everySoak...), f), true)
	}
	more := func() bool { return len(planned) > 0 || time.Since(began) < *soakDuration }
	for more() {
		r.underLoad(random, func() {
			for rest := time.Now().Add(restEvery); more() && time.Now().Before(rest); planned = planned[1:] {
				if len(planned) == 0 {
					planned = append(planned, randomEpisode(schedule, faults))
				}
				r.logf("%s", planned[0])
				planned[0].play(faults, r.showAndWithhold)
				ended := time.Now()
				r.awaitRecovery(random)
				r.recoveries = append(r.recoveries, time.Since(ended))
				r.askAboutWithheld()
			}
		})
		if !more() {
			r.checkBestEffortReachesImposter()
		}
		r.drain()
		r.checkFlat(first)
	}
	r.score.check(t)
	r.logf("strangers met a limit with %d queries and %d messages", r.strangers.queriesPastLimit.Load(), r.sendersPastLimit())
	r.logf("%d episodes; recovery took %.1f s at the median, and at most %.1f s", len(r.recoveries), median(r.recoveries, time.Duration.Seconds), slices.Max(r.recoveries).Seconds())
}

func (r *soakRig) logf(format string, args ...any) {
	r.t.Helper()
	r.t.Log(time.Now().Format(clockFormat), fmt.Sprintf(format, args...))
}

func (r *soakRig) underLoad(random *rand.Rand, do func()) {
	defer r.startLoad(random).stop()
	defer r.withholding.Wait()
	do()
}

// warmUp fills the first node's bounded stores, so that any later growth is a leak.
func (r *soakRig) warmUp(random *rand.Rand) {
	const policiesThatFit, answersThatFit = 256, 5000
	a := r.nodes[0]
	agent := Talk(r.t, "tcp", a.addr(lmtpPort), "LHLO")
	for range policiesThatFit {
		p := r.publisher.draft(fixedPolicy)
		r.publisher.serve(p)
		r.publisher.addToLoad(p)
		r.ask(a, strongQuestion(p, false))
		agent.Say("MAIL FROM:" + sender)
		agent.Say("RCPT TO:<a@" + p.name(true) + ">")
		agent.Say("RSET")
		r.publisher.withhold(p)
	}
	agent.Say("QUIT")
	for range answersThatFit {
		r.ask(a, missQuestion(random))
	}
	r.warmUpStrangers()
	r.takeRedisSnapshot()
	r.score = newSoakScore()
	r.underLoad(random, func() {
		time.Sleep(2 * time.Second)
		r.awaitRecovery(random)
		r.askAboutWithheld()
	})
	r.drain()
}

// reportViolations runs even if the soak is cut short, since the cause may be in the history.
func (r *soakRig) reportViolations() {
	r.auditMail()
	r.auditDeferrals()
	for _, n := range r.nodes {
		Equal(r.t, "panics at node "+n.name, strings.Count(n.log(), "panic"), 0)
	}
	r.logf("%d answers and deliveries were held to what only the other node had seen", r.history.review())
	for promise, cases := range r.history.violations {
		r.t.Errorf("%s, %d times:\n%s", promise, len(cases), strings.Join(cases[:min(len(cases), 5)], "\n"))
	}
}
