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

// TestSoak runs two servers, node a and node b, under load and faults.
// docs/reference/soak.md says how to run it. An episode has up to five overlapping faults
// of up to 10 seconds each. The seed decides the faults and the mix of the load, but not
// how they interleave.
//
// # The load
//
// The nodes share a Redis server, forward to NSD and Unbound, and fetch policies from
// nginx. They are the milters and delivery agents of one Postfix. The mail hosts are the
// project's own, built on go-smtp.
//
//   - There are 400 queries a second, over UDP and TCP. They include hits, misses,
//     denials, truncated answers and both forms of strong names.
//   - There are 10 messages a second, of up to 300 kB. Some are plain, some pinned and
//     some encrypted, and each may pass through either node.
//   - Three new policies appear each second. One node sees each, and the publisher then
//     withholds or alters four in five. It withholds one by serving a 404, an empty file
//     or an HTML page.
//   - Three more messages a second are first contacts, to a compatible name that no node
//     has been asked about. Half of them go to a domain whose nginx allows only 10
//     requests a second, in bursts of 20.
//   - Three authorities keep changing their address and OpenPGP key. Once a node has the
//     new rules, the publisher serves older ones, or none.
//   - Traps lie in wait. Some policies are forged or absent, every compatible name has
//     false records, and every MX set lists two imposters ahead of the real host.
//
// # The faults
//
//   - NSD, Unbound and nginx: they are stopped and restarted, frozen with their sockets
//     open, and slowed by pauses of up to 1.2 seconds.
//   - nginx: it also answers 503, answers 429 with "Retry-After", resets connections and
//     limits its rate.
//   - each node's resolver: a hostile client sends it about 140 queries a second. They
//     are for silent hosts, made-up fingerprints and authorities, and each new name just
//     before mail uses it.
//   - each node's milter: a hostile sender opens up to 18 sessions from outside, with
//     eight made-up or unreachable fingerprints in each "From" address.
//   - the real mail host: it is stopped and restarted, and slowed before and after it has
//     a message.
//   - Redis: it is frozen, slowed, restarted empty, and restarted from an old snapshot.
//   - each state directory: it is filled up, and made read-only.
//   - each node's settings: a bad file is loaded, and then one that moves the upstreams
//     between UDP, TCP and TLS and renews the mail services.
//   - node b: it is killed with SIGKILL or SIGTERM, and restarted. Node a lives through
//     everything.
//
// # What is checked
//
//   - No message is lost. Each one that Postfix accepted arrives with its body intact,
//     and a bounce counts as a loss.
//   - No delivery is unprotected. Strong mail reaches the real host over TLS, and is
//     encrypted if its policy has a key. No imposter learns the sender of mail to a
//     mandatory name.
//   - No answer is wrong. Each reply has exactly the right code, records and AD bit, or
//     is SERVFAIL.
//   - Nothing steps back. Once an answer or a delivery has shown a policy or a serial, no
//     later one uses best effort or an older serial. There is no best effort while Redis
//     is down or new.
//   - Only absence gives best effort. It is wrong unless the publisher was withholding
//     that policy at the time, or in the 23 seconds before.
//   - Strangers spend their own allowance. Both hostile parties must meet a limit, but no
//     outgoing message may be deferred for one, or for the rate limit of that nginx. Only
//     a full disk or a slow Redis excuses it.
//   - The nodes recover. After each episode, each one forwards queries, learns a policy,
//     delivers under it and brings Redis up to date. At the end the queue is empty, and
//     best effort works again.
//   - They keep serving. With the faults included, each node serves over 60% of each kind
//     of good query, and 50% of each kind of good mail, first contacts included. Silence
//     for 5 seconds counts as not served.
//   - Nothing leaks. The load pauses every two minutes and at the end. Node a must then
//     be within 2 goroutines, 2 descriptors, 2 MB of live heap and 50% of resident memory
//     of what it had when its caches were first full. Its connections to Redis are held
//     to their own limit. So that its caches can settle, it is given the same 32 made-up
//     authorities throughout, while node b keeps getting new ones.
//
// A step back is excused only where the rules for several machines allow it. What one
// node has seen binds the other once it has told Redis. A cached answer may trail the
// other node's serial for its TTL. A node that cannot write may forget a policy that it
// used only for a mandatory name.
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
