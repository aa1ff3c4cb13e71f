//go:build peers

package policy_test

import (
	"fmt"
	"strconv"
	"strings"
	"testing"

	. "github.com/strongname/strongname/internal/testkit"
	"github.com/strongname/strongname/policy"
)

// joinSmall has room in Redis for 8 sightings and 8 serials of a stranger's origin, and 2 of one site.
func (f *testFleet) joinSmall(stranger policy.Origin) node {
	f.limits.Origins, f.limits.DiskDocuments, f.limits.DiskBytes, f.limits.DiskShares = []policy.Origin{stranger}, 2, 8<<10, 4
	n := f.join()
	n.await(policy.RedisUp)
	return n
}

func TestFleetEvictsWhatOnlyStrangersLearntAndNothingThatMailUsed(t *testing.T) {
	for _, stranger := range strangers {
		t.Run(stranger.String(), func(t *testing.T) {
			f, _, _ := newFleet(t)
			a := f.joinSmall(stranger)
			a.publish(f.Sign(serial(5), 0, 1))
			a.expectFor(stranger, f.strong, "verified")
			a.expectFor(policy.OriginMail, f.strong, "verified")
			for n := range 30 {
				a.expectFor(stranger, a.newAuthority(fmt.Sprintf("s%d.test", n)), "verified")
			}
			for _, kind := range []string{"serial *", "seen *"} {
				// Mail's record may still have its place in the stranger's queue.
				count := f.count(recordKey, kind)
				Equal(t, fmt.Sprint(count, " of ", kind), count == 8 || count == 8+1, true)
			}
			Equal(t, "the filter is in use", f.redis.Do("EXISTS", "sin:v1:overflow"), "0")

			NoError(t, a.checker.Close())
			f.dropContent()
			fresh := f.join()
			fresh.publish(f.Sign(serial(4), 0, 1))
			fresh.expectFor(policy.OriginMail, f.strong, "invalid", "rollback refused")
			Equal(t, "mail's sighting", f.redis.Do("HGET", recordKey, f.field(recordKey, "seen example.test *")), "mail")
		})
	}
}

func TestFleetHoldsOneSiteToItsShare(t *testing.T) {
	f, _, _ := newFleet(t)
	a := f.joinSmall(policy.OriginDNS)
	a.expect(a.newAuthority("bystander.test"), "verified")
	for range 12 {
		a.expect(a.newAuthority("flood.test"), "verified")
	}
	Equal(t, "the flood's sightings", f.count(recordKey, "seen flood.test *"), 2)
	Equal(t, "the bystander's", f.count(recordKey, "seen bystander.test *"), 1)
	Equal(t, "serials", f.count(recordKey, "serial *"), 2+1)
	Equal(t, "the bystander's document", f.count(dnsContent, "bystander.test *"), 1)

	big := f.PublishRules("flood.test", fmt.Sprintf(`"nonce": "%3000d"`, 0)) + ".flood.test"
	before := Must(strconv.Atoi(f.redis.Do("HGET", dnsContent, "bytes")))
	a.expect(big, "verified")
	Equal(t, "content past the share is not kept", Must(strconv.Atoi(f.redis.Do("HGET", dnsContent, "bytes"))) <= before, true)
}

func TestFleetTakesNewAuthoritiesWhereTheFirstReleaseHadCountedToItsLimit(t *testing.T) {
	f, a, _ := newFleet(t)
	f.redis.Do("HSET", recordKey, "count serial dns", "16384", "count serial mail", "65536", "count seen dns", "16384", "count seen mail", "65536")
	for _, origin := range origins {
		a.expectFor(origin, a.newAuthority(origin.String()+".test"), "verified")
	}
	Equal(t, "serials", f.count(recordKey, "serial *"), len(origins))
}

func TestFleetSerialWithoutRulesIsFetchedAtOnceFromAMirrorThatHasIt(t *testing.T) {
	f, a, b := newFleet(t)
	f.addMirror("example.test", "mirror.test")
	old, current := f.Sign(serial(1), 0, 1), f.Sign(serial(2), 0, 1)
	b.publish(old)
	b.expectFor(policy.OriginMail, f.strong, "verified")
	a.publish(current)
	a.expect(f.strong, "verified")
	Eventually(t, "a DNS client has raised the serial", func() bool {
		return strings.Contains(f.redis.Do("HGET", recordKey, f.field(recordKey, "serial *")), "02-")
	})
	NoError(t, a.checker.Close())
	f.dropContent()

	f.PublishUpdate("example.test", f.Authority, old)
	f.PublishAuthority("mirror.test", f.Authority)
	f.PublishUpdate("mirror.test", f.Authority, current)
	Equal(t, "mail's serial", serialOf(b.expectFor(policy.OriginMail, f.strong, "verified")), 2)
}
