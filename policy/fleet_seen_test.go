//go:build peers

package policy_test

import (
	"fmt"
	"strconv"
	"strings"
	"testing"

	. "github.com/strongname/strongname/internal/testkit"
	"github.com/strongname/strongname/policy"
	"github.com/strongname/strongname/policy/internal/fleet"
	"github.com/strongname/strongname/udf"
)

func TestFleetEnforcesWhatOneNodeHasSeen(t *testing.T) {
	f, a, b := newFleet(t)
	a.stopPolling()
	strong := f.withhold("example.test", a)
	requests := f.Requests("example.test")
	Equal(t, "source", b.expect(strong, "verified").Source(), policy.FromRedis)
	Equal(t, "requests", f.Requests("example.test"), requests)
	b.expect(f.absentName("other.test", 0), "unavailable+best effort")

	f.redis.Kill()
	b.restart()
	Equal(t, "source without Redis", b.expect(strong, "verified").Source(), policy.FromState)
}

func TestFleetVouchesOnlyForTheDomainThatServed(t *testing.T) {
	f, a, b := newFleet(t)
	label, _, _ := strings.Cut(f.withhold("shop.example.test", a), ".")
	b.expect(label+".bank.test", "unavailable+best effort")
	b.expect(label+".example.test", "unavailable", "seen before")
}

func TestFleetChecksEachDocumentAgain(t *testing.T) {
	f, a, b := newFleet(t)
	strong := f.PublishRules("example.test", "") + ".example.test"
	a.expect(strong, "verified")
	field, forged := f.field(dnsContent, "example.test *"), string(Rules("example.test", `"nonce": "forged"`))

	f.redis.Do("HSET", dnsContent, field, forged)
	Equal(t, "source", b.expect(strong, "verified").Source(), policy.FromNetwork)
	Equal(t, "the mended copy", f.redis.Do("HGET", dnsContent, field), string(Rules("example.test", "")))

	f.takeDown("example.test")
	f.redis.Do("HSET", dnsContent, field, forged)
	f.join().expect(strong, "unavailable", "seen before")
}

func TestFleetTakesNoSilenceForNeverSeen(t *testing.T) {
	for name, fault := range map[string][]string{
		"it has stopped":     {"SHUTDOWN", "NOSAVE"},
		"it is full":         {"CONFIG", "SET", "maxmemory", "1"},
		"it is read-only":    {"CONFIG", "SET", "min-replicas-to-write", "1"},
		"it refuses us":      {"ACL", "SETUSER", "node2", "-@all"},
		"its record is junk": {"SET", recordKey, "junk"},
		"it was flushed":     {"FLUSHALL"},
		"it evicted a key":   {"DEL", recordKey},
	} {
		t.Run(name, func(t *testing.T) {
			f, _, b := newFleet(t)
			b.stopPolling()
			known, absent := f.withhold("example.test", b), f.absentName("other.test", 0)
			b.expect(absent, "unavailable+best effort")
			f.redis.Do(fault...)
			Lacks(t, b.expect(absent, "unavailable", "the other nodes may know more").Reason, "socket", "script", b.user)
			b.expect(known, "verified")
			b.expect(f.PublishRules("new.test", "")+".new.test", "verified")
		})
	}
}

func TestFleetGivesUpOnAStalledRedisAndThenDoesNotWait(t *testing.T) {
	f, _, b := newFleet(t)
	b.limits.Redis.Timeout = fleet.DefaultTiming.Timeout
	b.restart()
	b.await(policy.RedisUp)
	f.redis.Do("CLIENT", "PAUSE", "600000", "WRITE")
	absent := f.absentName("other.test", 0)
	b.expect(absent, "unavailable", "the shared store does not answer")
	before := b.checker.Stats().RedisErrors
	const checks = 100
	for range checks {
		b.expect(absent, "unavailable", "the shared store does not answer")
	}
	Equal(t, "few waited", b.checker.Stats().RedisErrors-before < checks, true)

	f.redis.Do("CLIENT", "UNPAUSE")
	Eventually(t, "best effort is back", func() bool { return b.check(absent).BestEffort })
}

func TestFleetReadsForDNSLeaveRoomForMail(t *testing.T) {
	f, a, _ := newFleet(t)
	absent := f.absentName("other.test", 0)
	a.occupyRedis()
	a.expect(absent, "unavailable", "busy")
	Equal(t, "best effort for mail", a.checkFor(policy.OriginMail, absent).BestEffort, true)
}

func TestFleetFillsARedisThatLostRecords(t *testing.T) {
	for name, lose := range map[string]func(*RedisServer){
		"a flush": func(r *RedisServer) { r.Do("FLUSHALL") },
		"a restart from an old snapshot": func(r *RedisServer) {
			r.Kill()
			r.Start()
		},
	} {
		t.Run(name, func(t *testing.T) {
			f, a, b := newFleet(t)
			f.redis.Do("SAVE")
			strong := f.withhold("example.test", a)
			restore := f.redis.Cut(a.user)
			f.redis.Do("ACL", "SAVE")
			lose(f.redis)
			b.await(policy.RedisCatchingUp)
			b.expect(strong, "unavailable", "still filling it")

			restore()
			f.awaitField("seen example.test *")
			f.settle(a, b)
			Equal(t, "source", b.expect(strong, "verified").Source(), policy.FromRedis)
		})
	}
}

func TestFleetHearsWhatANodeLearntWhileCutOff(t *testing.T) {
	f, a, b := newFleet(t)
	restore := f.redis.Cut(a.user)
	strong := f.withhold("example.test", a)
	restore()
	a.await(policy.RedisUp)
	b.expect(strong, "verified")
}

func TestFleetHearsOfWhatWasStoredWithoutIt(t *testing.T) {
	f, a, b := newFleet(t)
	a.stopPolling()
	f.options.StateDir = a.options.StateDir
	f.restart()
	alone := node{rotation: f.rotation}

	used := f.withhold("used.test", alone)
	a.expect(used, "verified")
	b.expect(used, "verified")

	unused := f.withhold("unused.test", alone)
	a.restart()
	a.await(policy.RedisUp)
	b.expect(unused, "verified")
}

func TestFleetKeepsSightingsPastItsQuotas(t *testing.T) {
	f, _, b := newFleet(t)
	const documents, flood = 2, 20
	f.limits.Origins, f.limits.DiskDocuments, f.limits.DiskBytes = []policy.Origin{policy.OriginMail}, documents, 1000
	a := f.join()
	resolved := f.withhold("dns.test", a)
	var names []string
	for i := range flood {
		domain := fmt.Sprintf("site%d.test", i)
		names = append(names, f.PublishRules(domain, "")+"."+domain)
		Equal(t, "for mail", a.checkFor(policy.OriginMail, names[i]).Status, policy.Verified)
		f.takeDown(domain)
	}
	Equal(t, "exact sightings", f.redis.Do("HGET", recordKey, "count seen mail"), strconv.Itoa(4*documents))
	Equal(t, "within the quota", Must(strconv.Atoi(f.redis.Do("HGET", "sin:v1:content:mail", "bytes"))) <= f.limits.DiskBytes, true)
	for _, strong := range names {
		Equal(t, "best effort for "+strong, b.check(strong).BestEffort, false)
	}
	b.expect(resolved, "verified")
	absent := f.absentName("other.test", 0)
	b.expect(absent, "unavailable+best effort")

	f.redis.Do("DEL", "sin:v1:overflow")
	b.expect(absent, "unavailable", "still filling it")

	// Most are now only in the first node's filter.
	fresh := f.join()
	NoError(t, b.checker.Close())
	f.redis.Do("FLUSHALL")
	f.awaitField("overflowed")
	f.settle(a, fresh)
	for _, strong := range names {
		Equal(t, "after a flush, best effort for "+strong, fresh.check(strong).BestEffort, false)
	}
	fresh.expect(absent, "unavailable+best effort")
}

func TestFleetStoresNoOversizedDocument(t *testing.T) {
	f, a, _ := newFleet(t)
	huge := Rules("example.test", `"nonce": "`+strings.Repeat("x", policy.MaxDocumentSize)+`"`)
	fingerprint := Fingerprint(huge, 240)
	strong := f.Serve("example.test", fingerprint, nil) + ".example.test"
	f.redis.Do("EVAL", `return redis.call('HSET', KEYS[1], ARGV[1], ARGV[2] .. string.rep('x', ARGV[3]) .. '"}')`, "1", dnsContent,
		"example.test "+fingerprint.String()[:12], strings.TrimRight(string(huge), `x"}`)+`"`, strconv.Itoa(policy.MaxDocumentSize))
	Equal(t, "planted", f.redis.Do("HVALS", dnsContent) == string(huge), true)
	a.expect(strong, "unavailable+best effort")
	Equal(t, "files", len(a.files("v1/*/*/*")), 0)
}

func TestFleetHearsOfWhatANodeCannotStore(t *testing.T) {
	f, a, b := newFleet(t)
	a.obstruct("v1/dns")
	restore := f.redis.Cut(a.user)
	label := f.PublishRules("example.test", "")
	a.expect("example.test."+label, "verified")
	f.takeDown("example.test")
	restore()
	Eventually(t, "the other node has it", func() bool {
		a.expect("example.test."+label, "verified")
		return b.check(label+".example.test").Status == policy.Verified
	})
}

func TestFleetGivesOthersTimeAfterAnOutage(t *testing.T) {
	f, _, b := newFleet(t)
	b.stopPolling()
	absent := f.absentName("other.test", 0)
	restore := f.redis.Cut(b.user)
	b.expect(absent, "unavailable", "does not answer")
	restore()
	generation := b.checker.Generation()
	for range 3 {
		NoError(t, b.checker.PollOnce())
		b.expect(absent, "unavailable", "only just come back")
	}
	Equal(t, "cached answers have ended", b.checker.Generation() != generation, true)
	NoError(t, b.checker.PollOnce())
	b.expect(absent, "unavailable+best effort")
}

func TestFleetImportAndForget(t *testing.T) {
	f, a, b := newFleet(t)
	f.takeDown("example.test")
	authority := Must(policy.Parse(policy.TypeAuthority, udf.SHA2, f.Document()))
	numbered := func(n int) *policy.Document { return Must(authority.WithUpdate(f.Sign(serial(n), 0, 1))) }
	NoError(t, a.checker.Import(t.Context(), "example.test", numbered(3)))
	ErrorContains(t, b.checker.Import(t.Context(), "example.test", numbered(2)), "rollback refused")

	Equal(t, "for another site", Must(b.checker.Forget("other.test", authority.Digest())), 0)
	ErrorContains(t, b.checker.Import(t.Context(), "example.test", numbered(2)), "rollback refused")
	Equal(t, "forgotten", Must(b.checker.Forget("www.example.test", authority.Digest())) > 0, true)
	b.expect(f.strong, "unavailable+best effort")
	NoError(t, b.checker.Import(t.Context(), "example.test", numbered(2)))

	f.redis.Kill()
	ErrorContains(t, b.checker.Import(t.Context(), "example.test", authority), "on this node alone")
	_, err := b.checker.Forget("", authority.Digest())
	ErrorContains(t, err, "does not answer")
	b.inForce(2, "stay in force")
}
