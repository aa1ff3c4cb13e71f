package policy_test

import (
	"net/http"
	"testing"
	"time"

	. "github.com/strongname/strongname/internal/testkit"
	"github.com/strongname/strongname/policy"
	"github.com/strongname/strongname/udf/name"
)

func (r rotation) confirm() policy.Result {
	return r.checker.Confirm(r.t.Context(), Must(name.Parse(r.strong)), policy.OriginMail)
}

// serialOf is 0 unless the name is verified.
func serialOf(result policy.Result) (serial uint64) {
	for _, document := range result.Documents() {
		serial, _ = document.Serial()
	}
	return serial
}

func TestConfirmDoesNotWaitForTheNextRefresh(t *testing.T) {
	r := newRotation(t)
	r.publish(r.Sign(serial(1), 0, 1))
	r.expectFor(policy.OriginMail, r.strong, "verified")
	r.PublishUpdate("example.test", r.Authority, r.Sign(serial(2), 0, 1))
	Equal(t, "serial by Check", serialOf(r.checkFor(policy.OriginMail, r.strong)), 1)
	confirmed := r.confirm()
	Equal(t, "serial by Confirm", serialOf(confirmed), 2)
	Equal(t, "stale", confirmed.Stale, false)

	r.options.Offline = true
	r.restart()
	Equal(t, "stale when offline", r.confirm().Stale, true)
}

func TestRulesAreStaleUnlessThePublisherHasConfirmedThem(t *testing.T) {
	r := newRotation(t)
	r.publish(r.Sign(serial(1), 0, 1))
	Equal(t, "stale at first", r.expectFor(policy.OriginMail, r.strong, "verified").Stale, false)
	for warning, handler := range map[string]http.Handler{
		"HTTP 502":                       replying(http.StatusBadGateway, ""),
		"EOF":                            resetting,
		"no current rules are published": http.NotFoundHandler(),
	} {
		r.Intercept("example.test", handler)
		r.advance(policy.DefaultRefresh)
		for _, result := range []policy.Result{r.checkFor(policy.OriginOperator, r.strong), r.confirm()} {
			Equal(t, warning, result.Stale, true)
			Contains(t, result.Findings[0].Warning, "the rules of serial 1 stay in force", warning)
		}
	}
}

func TestRulesAreStaleWhileASlowPublisherIsAsked(t *testing.T) {
	r := newRotation(t)
	r.publish(r.Sign(serial(1), 0, 1))
	r.expectFor(policy.OriginMail, r.strong, "verified")
	release := r.stall("example.test", r.Sign(serial(2), 0, 1))
	r.advance(policy.DefaultRefresh)
	waited := r.expectFor(policy.OriginMail, r.strong, "verified")
	Equal(t, "stale", waited.Stale, true)
	Contains(t, waited.Findings[0].Warning, "has not ended")
	release()
	Equal(t, "confirmed", serialOf(r.confirm()), 2)
}

func TestRulesAreStaleWhenOurOwnLimitStopsTheRefresh(t *testing.T) {
	r := newRotation(t)
	r.limits.Origins, r.limits.SiteRate, r.limits.RefreshWait = []policy.Origin{policy.OriginMail}, 0.0001, time.Minute
	r.publish(r.Sign(serial(1), 0, 1))
	r.restart()
	r.inForce(1)
	Contains(t, r.expectFor(policy.OriginMail, r.strong, "verified").Findings[0].Warning, "too many")
}

func TestOneDomainCannotConfirmForAnother(t *testing.T) {
	r := newRotation(t)
	update := r.Sign(serial(1), 0, 1)
	r.publish(update)
	r.strong = "www.example.test." + r.PublishAuthority("www.example.test", r.Authority)
	r.PublishUpdate("www.example.test", r.Authority, update)
	Equal(t, "served by", r.confirm().Findings[0].ServedBy, "www.example.test")
	for domain, wantStale := range map[string]bool{"www.example.test": false, "example.test": true} {
		r.Intercept(domain, resetting)
		r.advance(policy.DefaultRefresh)
		Equal(t, "stale when "+domain+" fails", r.checkFor(policy.OriginOperator, r.strong).Stale, wantStale)
		Equal(t, "stale before a refusal, when "+domain+" fails", r.confirm().Stale, true)
		r.Intercept(domain, nil)
	}
}
