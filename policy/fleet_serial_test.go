//go:build peers

package policy_test

import (
	"fmt"
	"math/rand/v2"
	"os"
	"strings"
	"sync"
	"testing"
	"time"

	. "github.com/strongname/strongname/internal/testkit"
	"github.com/strongname/strongname/policy"
	"github.com/strongname/strongname/udf"
)

func (n node) sees(number int) {
	n.t.Helper()
	n.publish(n.Sign(serial(number), 0, 1))
	n.inForce(number)
}

func (f *testFleet) dropContent() {
	f.redis.Do("DEL", dnsContent, "sin:v1:content:incoming", "sin:v1:content:mail", "sin:v1:content:operator")
}

func TestFleetRefusesARollbackOnAnotherNode(t *testing.T) {
	f, a, b := newFleet(t)
	a.stopPolling()
	a.sees(5)
	for want, update := range map[string][]byte{
		"serial 4, and 5 has been seen":             f.Sign(serial(4), 0, 1),
		"other rules have been seen under serial 5": f.Sign(serial(5, `"nonce": "x"`), 0, 1),
	} {
		b.publish(update)
		b.inForce(5, want)
	}
	Equal(t, "rollbacks were counted", b.checker.Stats().Rollbacks >= 2, true)
	f.redis.Kill()
	b.restart()
	b.inForce(5, "rollback refused")
}

func TestFleetFollowsANewSerialWithoutFetching(t *testing.T) {
	_, a, b := newFleet(t)
	a.sees(1)
	b.inForce(1)
	generation := b.checker.Generation()
	a.sees(2)
	Eventually(t, "cached answers end", func() bool { return b.checker.Generation() != generation })
	b.inForce(2)
}

func TestFleetSerialHoldsWithoutItsRules(t *testing.T) {
	f, a, b := newFleet(t)
	old, current := f.Sign(serial(3), 0, 1), f.Sign(serial(5), 0, 1)
	b.publish(old)
	b.inForce(3)
	a.publish(current)
	a.inForce(5)
	f.dropContent()
	b.publish(old)
	b.expect(f.strong, "invalid", "another node has seen serial 5")
	f.join().expect(f.strong, "invalid", "rollback refused")
	offline := node{rotation: b.rotation}
	offline.fixture = &fixture{t: t, options: b.options, limits: b.limits}
	offline.options.Offline = true
	offline.restart()
	offline.expect(f.strong, "invalid", "another node has seen serial 5")
	NoError(t, offline.checker.Close())

	f.redis.Kill()
	b.publish(f.Sign(serial(4), 0, 1))
	b.expect(f.strong, "invalid", "another node has seen serial 5, and only the rules of 3")
	b.publish(current)
	b.inForce(5)
}

func TestFleetTakesNoRulesThatAreNotSigned(t *testing.T) {
	f, a, b := newFleet(t)
	a.sees(5)
	field := f.awaitField("serial *")
	honest, authority := f.redis.Do("HGET", recordKey, field), strings.TrimPrefix(field, "serial ")
	f.redis.Do("HSET", recordKey, field, fmt.Sprintf("%020d-abc operator", 9))
	forgeries := f.badUpdates()
	forgeries["rules that are not those of the serial"] = f.Sign(serial(6), 0, 1)
	for _, update := range forgeries {
		f.redis.Do("HSET", "sin:v1:content:operator", authority, string(update))
		a.expect(f.strong, "invalid", "another node has seen serial 9, and only the rules of 5")
	}

	for _, damage := range []string{"junk", "9-abc operator", "99999999999999999999-abc operator"} {
		f.redis.Do("HSET", recordKey, field, damage)
		a.check(f.strong)
		b.expect(f.strong, "unavailable", "damaged")
	}

	f.redis.Do("HSET", recordKey, field, honest)
	a.advance(policy.DefaultRefresh)
	a.inForce(5)
	b.inForce(5)
}

func TestFleetWithoutRedisTakesOnlyRulesNewerThanThoseInForce(t *testing.T) {
	f, a, b := newFleet(t)
	a.sees(5)
	f.redis.Kill()
	b.expect(f.strong, "unavailable", "current rules are not known", "does not answer")
	authority := Must(policy.Parse(policy.TypeAuthority, udf.SHA2, f.Document()))
	ErrorContains(t, b.checker.Import(t.Context(), "example.test", Must(authority.WithUpdate(f.Sign(serial(4), 0, 1)))), "does not answer")
	a.sees(6)

	a.advance(time.Hour)
	a.publish(f.Sign(NumberedRules("example.test", 7, 24*time.Hour), 0, 1))
	a.expect(f.strong, "unavailable", "does not answer")

	f.redis.Start()
	f.awaitField("serial *")
	b.publish(f.Sign(serial(4), 0, 1))
	b.await(policy.RedisCatchingUp)
	b.expect(f.strong, "unavailable", "still filling it")
	f.settle(a, b)
	b.inForce(6, "rollback refused")
}

func TestFleetSerialsOnlyRise(t *testing.T) {
	f, a, b := newFleet(t)
	authority := Must(policy.Parse(policy.TypeAuthority, udf.SHA2, f.Document()))
	// These differ only past the 53 bits of a number in a script.
	const base, count = 1<<62 + 1, 40
	var importing sync.WaitGroup
	for i, n := range rand.New(rand.NewPCG(1, 1)).Perm(count) {
		importing.Go(func() {
			err := []node{a, b}[i%2].checker.Import(t.Context(), "example.test", Must(authority.WithUpdate(f.Sign(serial(base+n), 0, 1))))
			if err != nil {
				ErrorContains(t, err, "rollback refused")
			}
		})
	}
	importing.Wait()
	f.join().inForce(base+count-1, "no current rules are published")
}

func TestFleetTakesNoAuthorityThatItCannotRecord(t *testing.T) {
	f, _, _ := newFleet(t)
	f.limits.Origins, f.limits.DiskDocuments = []policy.Origin{policy.OriginMail}, 1
	a := f.join()
	a.await(policy.RedisUp)
	a.publish(f.Sign(serial(1), 0, 1))
	for _, strong := range []string{f.strong, a.newAuthority("b.test"), a.newAuthority("c.test"), a.newAuthority("d.test")} {
		a.expectFor(policy.OriginMail, strong, "verified")
	}

	late := a.newAuthority("late.test")
	a.expectFor(policy.OriginMail, late, "unavailable", "cannot record the serial")
	Equal(t, "serials in Redis", f.count(recordKey, "serial *"), 4)
	a.expectFor(policy.OriginMail, f.strong, "verified")
	a.expectFor(policy.OriginOperator, late, "verified")
	a.expectFor(policy.OriginMail, late, "verified")
}

func TestFleetRemembersOnlySoManyFloors(t *testing.T) {
	f, a, b := newFleet(t)
	b.sees(3)
	a.sees(5)
	f.dropContent()
	b.publish(f.Sign(serial(3), 0, 1))
	b.expect(f.strong, "invalid", "another node has seen serial 5")
	b.checker.CrowdOutFloors(policy.OriginDNS)
	b.expect(f.strong, "invalid", "another node has seen serial 5")
	f.redis.Kill()
	b.checker.CrowdOutFloors(policy.OriginIncoming)
	b.expect(f.strong, "invalid", "another node has seen serial 5")
	Contains(t, b.checkFor(policy.OriginMail, f.strong).Reason, "another node has seen serial 5")
	b.checker.CrowdOutFloors(policy.OriginMail)
	b.checker.CrowdOutFloors(policy.OriginDNS)
	b.expect(f.strong, "verified")
}

func TestFleetDoesNotFallBackToOldRulesWhenANodeIsBusy(t *testing.T) {
	f, a, b := newFleet(t)
	b.sees(3)
	a.sees(5)
	b.occupyRedis()
	b.expect(f.strong, "unavailable", "busy")
}

func TestFleetTakesBackASerialThatHasNoRulesAndNoRoom(t *testing.T) {
	f, a, b := newFleet(t)
	a.publish(f.Sign(serial(5), 0, 1))
	a.expect(f.strong, "verified")
	NoError(t, a.checker.Close())
	NoError(t, os.Truncate(a.files("v1/dns/.rules/*/0*")[0], 0))
	f.redis.Do("FLUSHALL")
	f.redis.Do("HSET", recordKey, "count serial dns", "16384")
	a.restart()
	f.settle(a, b)
	b.publish(f.Sign(serial(3), 0, 1))
	Contains(t, b.checkFor(policy.OriginMail, f.strong).Reason, "rollback refused")
}

func TestFleetReportsTwoSetsOfRulesUnderOneSerial(t *testing.T) {
	f, a, b := newFleet(t)
	b.sees(4)
	restore := f.redis.Cut(b.user)
	a.sees(5)
	b.publish(f.Sign(serial(5, `"nonce": "x"`), 0, 1))
	b.inForce(5)
	restore()
	b.await(policy.RedisUp)
	b.advance(policy.DefaultRefresh)
	b.inForce(5, "other rules have been seen under serial 5")
}
