package policy_test

import (
	"fmt"
	"net/http"
	"os"
	"strings"
	"testing"
	"time"

	. "github.com/strongname/strongname/internal/testkit"
	"github.com/strongname/strongname/internal/testkit/authkit"
	"github.com/strongname/strongname/policy"
	"github.com/strongname/strongname/policy/condition"
	"github.com/strongname/strongname/udf"
	"github.com/strongname/strongname/udf/name"
)

type rotation struct {
	*fixture
	authkit.Authority
	strong string
}

func newRotation(t *testing.T) rotation {
	t.Helper()
	r := rotation{fixture: newFixture(t), Authority: authkit.NewAuthority()}
	r.strong = r.PublishAuthority("example.test", r.Authority) + ".example.test"
	return r
}

func (r rotation) publish(update []byte) {
	r.PublishUpdate("example.test", r.Authority, update)
	r.advance(policy.DefaultRefresh)
}

// inForce checks as the operator, who waits for the refresh.
func (r rotation) inForce(serial int, warningParts ...string) {
	r.t.Helper()
	result := r.checkFor(policy.OriginOperator, r.strong)
	if result.Status != policy.Verified {
		r.t.Fatalf("%s: %s", result.Status, result.Reason)
	}
	Contains(r.t, strings.Join(result.Documents()[0].Demands(), "\n"), fmt.Sprintf("has serial %d\n", serial))
	Contains(r.t, result.Findings[0].Warning, warningParts...)
	Equal(r.t, "has a warning", result.Findings[0].Warning != "", len(warningParts) > 0)
}

func serial(n int, members ...string) []byte {
	return NumberedRules("example.test", n, time.Hour, members...)
}

func TestAnAuthorityWithoutGoodRulesIsInvalid(t *testing.T) {
	r := newRotation(t)
	r.expect(r.strong, "invalid", "no current rules are published")
	for want, update := range r.badUpdates() {
		r.publish(update)
		r.expect(r.strong, "invalid", want)
	}
	r.publish(r.Sign(NumberedRules("other.test", 1, time.Hour), 0, 1))
	r.expect(r.strong, "invalid", "does not cover")
}

func (r rotation) badUpdates() map[string][]byte {
	good := serial(9)
	alone := Must(condition.Sign(r.Keys[0], policy.UpdateMessage(r.Condition, good)))
	_, signatures, _ := strings.Cut(string(r.Sign(good, 0, 1)), ",")
	forged, _, _ := strings.Cut(string(r.Sign(serial(10), 0, 1)), ",")
	return map[string][]byte{
		"not signed by this authority: the fulfillment is for another": authkit.NewAuthority().Sign(good, 0, 1),
		"not signed by this authority":                                 policy.EncodeUpdate(good, alone),
		"bad signature":                                                []byte(forged + "," + signatures),
		"expired":                                                      r.Sign(NumberedRules("example.test", 9, -time.Minute), 0, 1),
		`need "serial"`:                                                r.Sign(Rules("example.test", `"not_after": "2999-01-01T00:00:00Z"`), 0, 1),
		`and "not_after"`:                                              r.Sign(Rules("example.test", `"serial": 9`), 0, 1),
		"unknown key":                                                  r.Sign(serial(9, `"x": 1`), 0, 1),
		"not JSON":                                                     good,
	}
}

func TestRulesMoveOnlyForward(t *testing.T) {
	r := newRotation(t)
	r.publish(r.Sign(serial(0), 0, 1))
	r.inForce(0)
	r.publish(r.Sign(serial(5), 1, 2))
	r.inForce(5)
	refused := r.badUpdates()
	refused["serial 4, and 5 has been seen"] = r.Sign(serial(4), 0, 1)
	refused["other rules have been seen under serial 5"] = r.Sign(serial(5, `"nonce": "x"`), 0, 1)
	for want, update := range refused {
		r.publish(update)
		r.inForce(5, want)
		r.restart()
		r.inForce(5, want)
	}
	Equal(t, "files of rules", len(r.files("v1/*/.rules/*/0*")), 1)

	r.takeDown("example.test")
	r.advance(time.Hour)
	r.expect(r.strong, "invalid", "expired")
}

func TestTheHighestSerialOutlivesDamageAndAFullDisk(t *testing.T) {
	for name, lose := range map[string]func(rotation){
		"damage": func(r rotation) {
			r.inForce(5)
			NoError(t, os.WriteFile(r.files("v1/*/.rules/*/0*")[0], r.Sign(serial(4), 0, 1), 0o600))
		},
		"a full disk": func(r rotation) {
			repair := r.obstruct("tmp")
			r.inForce(5)
			repair()
		},
	} {
		t.Run(name, func(t *testing.T) {
			r := newRotation(t)
			current := r.Sign(serial(5), 0, 1)
			r.publish(current)
			lose(r)
			r.publish(r.Sign(serial(4), 0, 1))
			r.restart()
			r.expect(r.strong, "invalid", "rollback refused")
			r.publish(current)
			r.inForce(5)
		})
	}
}

func TestDNSGetsTheRulesInForceAtOnceAndNewOnesInTheBackground(t *testing.T) {
	r := newRotation(t)
	r.publish(r.Sign(serial(1), 0, 1))
	first, generation, requests := r.expect(r.strong, "verified"), r.checker.Generation(), r.Requests("example.test")
	Equal(t, "recheck is set", first.Recheck.IsZero(), false)
	r.expect(r.strong, "verified")
	Equal(t, "requests within the period", r.Requests("example.test"), requests)

	release := r.stall("example.test", r.Sign(serial(2), 0, 1))
	r.advance(policy.DefaultRefresh)
	Equal(t, "while the server stalls", r.expect(r.strong, "verified").Revision(), first.Revision())
	release()
	Eventually(t, "the rules change", func() bool { return r.checker.Generation() != generation })
	Equal(t, "the revision has changed", r.expect(r.strong, "verified").Revision() != first.Revision(), true)
}

func TestRulesThatAnotherProcessLearntApplyAtOnce(t *testing.T) {
	r := newRotation(t)
	r.publish(r.Sign(serial(1), 0, 1))
	r.inForce(1)
	r.PublishUpdate("example.test", r.Authority, r.Sign(serial(2), 0, 1))
	other := Must(policy.NewChecker(r.options))
	defer other.Close()
	other.Check(t.Context(), Must(name.Parse(r.strong)), policy.OriginOperator)
	r.inForce(2)
}

func TestAConditionWithAPreimageIsNoAuthority(t *testing.T) {
	lock := Must(condition.FulfillPreimage([]byte("x"))).Condition()
	for _, c := range []condition.Condition{lock, Must(condition.FromThreshold(1, condition.Unweighted(lock, authkit.NewAuthority().Condition)))} {
		_, err := policy.Parse(policy.TypeAuthority, udf.SHA2, []byte(c.String()))
		ErrorContains(t, err, "would sign anything")
	}
}

func TestTheSignedMessage(t *testing.T) {
	authority := authkit.NewAuthority().Condition
	Equal(t, "message", string(policy.UpdateMessage(authority, []byte("{}"))), "sin-policy-update:"+authority.String()+":{}")
}

func TestImportListAndForget(t *testing.T) {
	r := newRotation(t)
	r.Intercept("example.test", http.NotFoundHandler())
	authority := Must(policy.Parse(policy.TypeAuthority, udf.SHA2, r.Document()))
	numbered := func(n int) *policy.Document { return Must(authority.WithUpdate(r.Sign(serial(n), 0, 1))) }
	NoError(t, r.checker.Import(t.Context(), "Example.test", numbered(3)))
	ErrorContains(t, r.checker.Import(t.Context(), "example.test", numbered(2)), "rollback refused")

	r.options.Offline = true
	r.restart()
	r.inForce(3)
	r.expect(r.absentName("example.test", 0), "unavailable", "not in the state directory")
	Equal(t, "requests", r.Requests("example.test"), 0)

	stored := Must(r.checker.Stored())
	Equal(t, "stored", fmt.Sprint(len(stored), stored[0].Domain, stored[0].Origin, stored[0].Document.Update() != nil), "1example.testoperator true")
	Equal(t, "for another site", Must(r.checker.Forget("other.test", authority.Digest())), 0)
	Equal(t, "forgotten", Must(r.checker.Forget("www.example.test", authority.Digest())), 1)
	r.expect(r.strong, "unavailable")
	NoError(t, r.checker.Import(t.Context(), "example.test", numbered(2)))
}

func TestAnEditorsChangeIsNamed(t *testing.T) {
	f := newFixture(t)
	rules := Rules("example.test", "")
	f.expect(f.Serve("example.test", Fingerprint(rules, 240), []byte("\ufeff"+string(rules)+"\n"))+".example.test",
		"mismatch", "a byte-order mark was added, and a final newline was added")
}

func FuzzUpdate(f *testing.F) {
	signers := authkit.NewAuthority()
	good := signers.Sign(serial(1), 0, 1)
	authority := Must(policy.Parse(policy.TypeAuthority, udf.SHA2, signers.Document()))
	want := Must(authority.WithUpdate(good))
	f.Add(good)
	f.Fuzz(func(t *testing.T, update []byte) {
		if got, err := authority.WithUpdate(update); err == nil {
			NoError(t, got.CheckReplaces(want))
			NoError(t, want.CheckReplaces(got))
		}
	})
}

func TestForgetReachesTheSerialOfAnAuthorityWhoseDocumentIsGone(t *testing.T) {
	r := newRotation(t)
	r.publish(r.Sign(serial(5), 0, 1))
	r.inForce(5)
	NoError(t, os.Remove(r.files("v1/operator/example.test/*")[0]))
	Equal(t, "forgotten", Must(r.checker.Forget("example.test", Must(name.Parse(r.strong)).Labels()[0].Fingerprint)), 1)
	r.publish(r.Sign(serial(4), 0, 1))
	r.inForce(4)
}
