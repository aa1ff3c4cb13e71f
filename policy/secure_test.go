package policy_test

import (
	"errors"
	"fmt"
	"testing"

	"github.com/miekg/dns"

	. "github.com/strongname/strongname/internal/testkit"
	"github.com/strongname/strongname/policy"
)

func TestADNSThatCannotValidateFailsClosed(t *testing.T) {
	f := newFixture(t)
	strong := "bank.test." + f.PublishRules("bank.test", f.Sign("bank.test").AnchorRule())
	f.Host("bank.test", "A 127.0.0.10", "MX 10 bank.test.")
	Equal(t, "addresses", fmt.Sprint(Must(f.checker.LookupIP(t.Context(), f.expect(strong, "verified"), "bank.test"))), "[127.0.0.10]")

	lookUp := func() error {
		f.restart()
		result := f.expect(strong, "verified")
		_, errIP := f.checker.LookupIP(t.Context(), result, "bank.test")
		_, errMX := f.checker.LookupMX(t.Context(), result)
		_, errTLS := f.checker.MailTLS(t.Context(), result, "bank.test", 25)
		Equal(t, "every lookup fails", errIP != nil && errMX != nil && errTLS != nil, true)
		return errIP
	}
	f.options.DNS = struct{ policy.DNS }{f.options.DNS}
	ErrorContains(t, lookUp(), "cannot do")
	f.options.Offline = true
	Equal(t, "offline", errors.Is(lookUp(), policy.ErrOffline), true)
}

func TestLookupSecureGivesNothingThatNoAnchorCovers(t *testing.T) {
	f := newFixture(t)
	f.Host("bank.test", "A 127.0.0.10")
	_, err := f.checker.LookupSecure(t.Context(), f.check("bank.test."+f.PublishRules("bank.test", "")), "bank.test", dns.TypeA)
	ErrorContains(t, err, "DNSSEC insecure", "no anchor covers bank.test")
}

func TestAnAnchorCountsAsProtectionOnlyForTheNamesBeneathIt(t *testing.T) {
	f := newFixture(t)
	label := f.PublishRules("bank.test", f.Sign("sub.bank.test").AnchorRule())
	f.Host("sub.bank.test")
	plan := func(domain string) string {
		p := f.check(domain).MailPlan("alice")
		return fmt.Sprint(p.Action, " ", p.NeedsTLSA)
	}
	Equal(t, "outside", plan("bank.test."+label), "refuse false")
	Equal(t, "mandatory", plan("sub.bank.test."+label), "enforce true")
	Equal(t, "compatible", plan("sub."+label+".bank.test"), "enforce false")
}

func TestAValidatedMXRecordVouchesForAHostWithAPublicCertificate(t *testing.T) {
	f := newFixture(t)
	anchor := f.Sign("bank.test").AnchorRule()
	check := func(members string) error {
		return f.check("bank.test." + f.PublishRules("bank.test", members)).CheckMX("mx.provider.test")
	}
	NoError(t, check(anchor+`, "tls": {}`))
	ErrorContains(t, check(`"tls": {}`), "must be listed")
	both := func(a, b string) error {
		return f.check("bank.test." + f.PublishRules("bank.test", a) + "." + f.PublishRules("bank.test", b)).CheckMX("mx.provider.test")
	}
	ErrorContains(t, both(anchor, `"tls": {}`), "outside the policy's DNSSEC anchors")
	ErrorContains(t, both(`"tls": {}`, anchor+`, "tls": {}`), "must be listed")
	ErrorContains(t, both(`"tls": {}`, `"mail": {"mx": ["mx.provider.test"]}`), "must be listed")
	ErrorContains(t, check(anchor), "outside the policy's DNSSEC anchors")
	ErrorContains(t, check(anchor+`, "tls": {}, "mail": {"mx": ["mx.bank.test"]}`), "only the mail hosts")
}
