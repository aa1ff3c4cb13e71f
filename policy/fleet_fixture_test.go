//go:build peers

package policy_test

import (
	"fmt"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/redis/go-redis/v9/logging"

	. "github.com/strongname/strongname/internal/testkit"
	"github.com/strongname/strongname/internal/testkit/authkit"
	"github.com/strongname/strongname/policy"
	"github.com/strongname/strongname/policy/internal/fleet"
)

const (
	recordKey  = "sin:v1:record"
	dnsContent = "sin:v1:content:dns"
)

// A testFleet is nodes that share a world, an authority and a real Redis.
type testFleet struct {
	rotation
	redis *RedisServer
	nodes int
}

type node struct {
	rotation
	user string
}

func init() { logging.Disable() }

// newFleet's store settles only when the test says so.
func newFleet(t *testing.T) (f *testFleet, a, b node) {
	t.Parallel()
	f = &testFleet{rotation: newRotation(t), redis: StartRedis(t)}
	f.limits.Redis = fleet.Timing{Timeout: time.Minute, Poll: 10 * time.Millisecond, Settle: time.Hour}
	a, b = f.join(), f.join()
	f.settle(a, b)
	return f, a, b
}

func (f *testFleet) join() node {
	f.nodes++
	n := node{f.rotation, fmt.Sprint("node", f.nodes)}
	n.fixture = &fixture{World: f.World, t: f.t, options: f.options, limits: f.limits}
	n.options.StateDir, n.options.Redis.URL = filepath.Join(f.t.TempDir(), "state"), f.redis.URL(n.user)
	n.restart()
	f.t.Cleanup(func() { _ = n.checker.Close() })
	return n
}

func (f *testFleet) settle(nodes ...node) {
	f.t.Helper()
	f.awaitField("epoch")
	f.redis.Do("HSET", recordKey, "settled", "0")
	for _, n := range nodes {
		n.await(policy.RedisUp)
	}
}

// awaitField returns the first field of the record that matches a pattern.
func (f *testFleet) awaitField(pattern string) (field string) {
	f.t.Helper()
	Eventually(f.t, "Redis has "+pattern, func() bool {
		field = f.field(recordKey, pattern)
		return field != ""
	})
	return field
}

func (f *testFleet) field(key, pattern string) string {
	for field := range strings.SplitSeq(f.redis.Do("HKEYS", key), "\n") {
		if Must(filepath.Match(pattern, field)) {
			return field
		}
	}
	return ""
}

func (f *testFleet) count(key, pattern string) (fields int) {
	for field := range strings.SplitSeq(f.redis.Do("HKEYS", key), "\n") {
		if Must(filepath.Match(pattern, field)) {
			fields++
		}
	}
	return fields
}

// withhold publishes a policy, lets a node see it, and takes it away again.
func (f *testFleet) withhold(domain string, witness node) (strong string) {
	f.t.Helper()
	strong = f.PublishRules(domain, "") + "." + domain
	witness.expect(strong, "verified")
	f.takeDown(domain)
	return strong
}

// stopPolling leaves a node to find out only by its own checks.
func (n node) stopPolling() {
	n.limits.Redis.Poll = time.Hour
	n.restart()
	n.await(policy.RedisUp)
}

// occupyRedis leaves DNS no place for an operation.
func (n node) occupyRedis() {
	n.limits.NoRedisPlaces = true
	n.restart()
	n.await(policy.RedisUp)
}

func (n node) await(state policy.RedisState) {
	n.t.Helper()
	Eventually(n.t, n.user+" finds Redis "+string(state), func() bool { return n.checker.Stats().Redis == state })
}

func (n node) newAuthority(domain string) (strong string) {
	authority := authkit.NewAuthority()
	strong = n.PublishAuthority(domain, authority) + "." + domain
	n.PublishUpdate(domain, authority, authority.Sign(NumberedRules(domain, 1, time.Hour), 0, 1))
	return strong
}
