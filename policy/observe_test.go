package policy_test

import (
	"bytes"
	"log/slog"
	"os"
	"strings"
	"testing"

	. "github.com/strongname/strongname/internal/testkit"
	"github.com/strongname/strongname/policy"
)

// stir causes one of each event that is logged or counted.
func (r rotation) stir(origin policy.Origin) {
	check := func(text string) { r.checkFor(origin, text) }
	r.publish(r.Sign(serial(2), 0, 1))
	check(r.strong)
	r.restart()
	NoError(r.t, os.WriteFile(r.files("v1/*/.rules/*/0*")[0], []byte("damaged"), 0o600))
	r.publish(r.Sign(serial(1), 0, 1))
	check(r.strong)
	check(r.absentName("absent.test", 0))
	check(r.Serve("tampered.test", Fingerprint([]byte("a"), 240), []byte("b")) + ".tampered.test")
	r.obstruct("v1/" + origin.String() + "/unsaved.test")
	check(r.PublishRules("unsaved.test", "") + ".unsaved.test")
}

func TestWhatDNSClientsAskIsLoggedOnlyForDebugging(t *testing.T) {
	logOf := func(origin policy.Origin, level slog.Level) (log, fingerprint string) {
		var text bytes.Buffer
		r := newRotation(t)
		r.options.Logger = slog.New(slog.NewTextHandler(&text, &slog.HandlerOptions{Level: level}))
		r.restart()
		r.stir(origin)
		NoError(t, r.checker.Close())
		Contains(t, text.String(), "policy fetched", "new rules", "rollback=true", "does not match its fingerprint", "is damaged", "cannot record", "not a directory")
		return text.String(), strings.ToUpper(r.strong[len("mm--"):len("mm--MMMM-MMMM")])
	}
	log, fingerprint := logOf(policy.OriginDNS, slog.LevelInfo)
	Lacks(t, log, ".test", fingerprint)
	log, fingerprint = logOf(policy.OriginDNS, slog.LevelDebug)
	Contains(t, log, "tampered.test", "unsaved.test", fingerprint)
	log, fingerprint = logOf(policy.OriginMail, slog.LevelInfo)
	Contains(t, log, "tampered.test", fingerprint)
}

func TestStatsCountEachOutcome(t *testing.T) {
	r := newRotation(t)
	r.stir(policy.OriginMail)
	stats := r.checker.Stats()
	for status, want := range map[policy.Status]uint64{policy.Invalid: 1, policy.Unavailable: 2, policy.Mismatch: 1, policy.Verified: 0} {
		Equal(t, string(status), stats.Checks[policy.OriginMail][status], want)
	}
	Equal(t, "statuses of an idle origin", len(stats.Checks[policy.OriginDNS]), 6)
	Equal(t, "best efforts", stats.BestEfforts[policy.OriginMail], 1)
	Equal(t, "rollbacks", stats.Rollbacks, 1)
	Equal(t, "has state errors", stats.StateErrors > 0, true)
	Equal(t, "Redis", stats.Redis, policy.RedisOff)
}
