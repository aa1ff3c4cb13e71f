//go:build peers && linux

package integration

import (
	"math/rand/v2"
	"slices"
	"strings"
	"time"
)

// soakPatience only ends a soak that would hang. A crowded machine takes long over the mail that a fault has held up.
const soakPatience = 3 * time.Minute

// retry spaces its tries, which are more load.
func (r *soakRig) retry(what string, try func() bool) {
	r.t.Helper()
	for deadline := time.Now().Add(soakPatience); !try(); time.Sleep(100 * time.Millisecond) {
		if time.Now().After(deadline) {
			r.t.Fatalf("no recovery: gave up waiting until %s", what)
		}
	}
}

// awaitRecovery has each node do what needs every peer: forward a question, learn a policy and deliver under it.
func (r *soakRig) awaitRecovery(random *rand.Rand) {
	var messages [len(r.nodes)]*soakMessage
	for _, n := range r.nodes {
		if !n.running() {
			r.t.Fatalf("node %s has exited", n.name)
		}
		r.retry("node "+n.name+" forwards again", func() bool {
			_, answered := r.ask(n, missQuestion(random))
			return answered
		})
		var p *soakPolicy
		r.retry("node "+n.name+" learns policies again", func() bool {
			p = r.publisher.draft(fixedPolicy)
			r.publisher.serve(p)
			serial, _ := r.ask(n, strongQuestion(p, false))
			return serial > 0
		})
		r.retry("node "+n.name+" takes mail again", func() bool {
			messages[n.index] = &soakMessage{policy: p, milter: n, agent: n, lines: 1}
			return r.submit(messages[n.index])
		})
	}
	for _, sent := range messages {
		r.retry(sent.String()+" arrives", func() bool {
			return slices.ContainsFunc(r.mx.messages(), sent.is)
		})
	}
}

// showAndWithhold shows each node a policy of its own and withholds it, so that no fault passes without that.
func (r *soakRig) showAndWithhold() {
	for _, n := range r.nodes {
		r.withholding.Go(func() {
			p := r.publisher.draft(fixedPolicy)
			r.publisher.serve(p)
			if serial, _ := r.ask(n, strongQuestion(p, false)); serial > 0 {
				r.publisher.withhold(p)
				r.publisher.keepFromLoad(p)
			}
		})
	}
}

// askAboutWithheld waits for Redis to settle, and then asks both nodes about the policies that only one has seen.
func (r *soakRig) askAboutWithheld() {
	r.withholding.Wait()
	for _, n := range r.nodes {
		r.retry("node "+n.name+" has caught Redis up", func() bool {
			inSync, _ := n.redisSync()
			return inSync
		})
	}
	time.Sleep(2 * watchPeriod) // for the history to know that too
	for _, p := range r.publisher.takeKept() {
		for _, n := range r.nodes {
			r.ask(n, strongQuestion(p, false))
		}
		r.publisher.addToLoad(p)
	}
}

// drain waits for the relay's queue to empty. A policy that every store has lost is served again, as its owner would have to.
func (r *soakRig) drain() {
	queue := run(r.t, "postqueue", "-j")
	for _, p := range r.publisher.all(fixedPolicy) {
		if strings.Contains(queue, p.label) {
			r.publisher.serve(p)
		}
	}
	for deadline := time.Now().Add(soakPatience); r.postfix.queued() > 0; time.Sleep(200 * time.Millisecond) {
		if time.Now().After(deadline) {
			r.t.Fatalf("mail is stuck in the queue:\n%.3000s", run(r.t, "postqueue", "-j"))
		}
		// Postfix shelves for minutes a message whose retry came before its last try had let go.
		run(r.t, "postqueue", "-f")
	}
}

// checkBestEffortReachesImposter shows that best effort is back once Redis has settled, and that it does lead to the imposter.
func (r *soakRig) checkBestEffortReachesImposter() {
	absent := r.publisher.all(absentPolicy)[0]
	for _, n := range r.nodes {
		var sent *soakMessage
		r.retry("node "+n.name+" gives best effort again", func() bool {
			sent = &soakMessage{policy: absent, milter: n, agent: n, lines: 1}
			_, answered := r.ask(n, strongQuestion(absent, false))
			return answered && r.submit(sent)
		})
		r.retry("the imposter has "+sent.String(), func() bool { return slices.ContainsFunc(r.imposters[0].Messages(), sent.is) })
	}
}
