//go:build peers

package policy_test

import (
	"strings"
	"sync"
	"testing"

	. "github.com/strongname/strongname/internal/testkit"
	"github.com/strongname/strongname/policy"
)

// learnLate has a whole catching up pass while a check is fetching, and Redis then miss what it learns.
func (f *testFleet) learnLate(n node, body []byte, check func()) {
	f.t.Helper()
	requests, release := f.Requests("example.test"), f.stall("example.test", body)
	var checking sync.WaitGroup
	defer checking.Wait()
	defer release()
	checking.Go(check)
	Eventually(f.t, "the fetch begins", func() bool { return f.Requests("example.test") > requests })
	restore := f.redis.Cut(n.user)
	ErrorContains(f.t, n.checker.PollOnce(), "does not answer")
	restore()
	n.pollUntilUp()

	restore = f.redis.Cut(n.user)
	release()
	checking.Wait()
	restore()
	n.pollUntilUp()
}

func (n node) pollUntilUp() {
	n.t.Helper()
	Eventually(n.t, n.user+" has caught up", func() bool {
		return n.checker.PollOnce() == nil && n.checker.Stats().Redis == policy.RedisUp
	})
}

func TestFleetHearsOfAPolicyStoredJustAfterACatchingUp(t *testing.T) {
	f, a, b := newFleet(t)
	a.stopPolling()
	strong := f.PublishRules("example.test", "") + ".example.test"
	f.learnLate(a, Rules("example.test", ""), func() { a.check(strong) })
	f.takeDown("example.test")
	b.expect(strong, "verified")
}

func TestFleetHearsOfASerialStoredJustAfterACatchingUp(t *testing.T) {
	f, a, _ := newFleet(t)
	a.stopPolling()
	a.sees(1)
	a.advance(policy.DefaultRefresh)
	f.learnLate(a, f.Sign(serial(2), 0, 1), func() { a.checkFor(policy.OriginOperator, f.strong) })
	highest, _, _ := strings.Cut(f.redis.Do("HGET", recordKey, f.field(recordKey, "serial *")), "-")
	Equal(t, "the fleet's serial", strings.TrimLeft(highest, "0"), "2")
}
