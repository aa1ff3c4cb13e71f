package policy_test

import (
	"context"
	"fmt"
	"net"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/strongname/strongname/internal/sandbox"
	. "github.com/strongname/strongname/internal/testkit"
	"github.com/strongname/strongname/policy"
	"github.com/strongname/strongname/udf"
	"github.com/strongname/strongname/udf/name"
)

func TestEveryStatusInBothForms(t *testing.T) {
	f := newFixture(t)
	rules := func(nonce string) []byte { return Rules("example.test", `"nonce": "`+nonce+`"`) }
	sha3 := Must(udf.SHA3.Sum(rules("sha3")).Digest(RulesType).Truncate(200))
	for _, c := range []struct{ label, status, reason string }{
		{f.PublishRules("example.test", ""), "verified", "from example.test"},
		{f.Serve("example.test", sha3, rules("sha3")), "verified", ""},
		{f.Serve("example.test", Fingerprint(rules("absent"), 240), nil), "unavailable", "no policy was found"},
		{f.Serve("example.test", Fingerprint(rules("page"), 240), []byte("<html>Welcome")), "unavailable", ""},
		{f.Serve("example.test", Fingerprint(rules("a"), 240), rules("b")), "mismatch", "does not match"},
		{f.Publish("example.test", "text/plain", rules("of another type")), "mismatch", ""},
		{f.PublishRules("example.test", `"colour": "red"`), "invalid", `unknown key "colour"`},
		{f.PublishRules("example.test", `"not_after": "2020-01-01T00:00:00Z"`), "invalid", "expired at 2020"},
		{f.Publish("example.test", RulesType, Rules("ample.test", "")), "invalid", "does not cover www.example.test"},
		{f.Publish("example.test", string(policy.TypeAuthority), []byte("cc:1:20:abc:96")), "invalid", "not a crypto-condition"},
		{f.Serve("example.test", Fingerprint(rules("short"), 180), rules("short")), "weak", "needs 200"},
		{sandbox.Label(Fingerprint(rules("shorter"), 80)), "weak", "work factor is 72"},
		{"mm--site", "malformed", "no fingerprint"},
	} {
		f.expect("www.example.test."+c.label, c.status, c.reason)
		if c.status == "unavailable" {
			c.status += "+best effort"
		}
		result := f.expect("www."+c.label+".example.test", c.status, c.reason)
		Equal(t, "has documents", len(result.Documents()) > 0, c.status == "verified")
	}
}

func TestLeastPrecisionOfEachType(t *testing.T) {
	digest := udf.SHA2.Sum(nil).Digest("a/b")
	for kind, least := range map[policy.Type]int{
		policy.TypeCertificate: 200, policy.TypeAnchor: 200, policy.TypeRules: 200,
		policy.TypePublicKey: 100, policy.TypeOpenPGP: 100, policy.TypeAuthority: 100,
	} {
		NoError(t, kind.CheckStrength(Must(digest.Truncate(least))))
		ErrorContains(t, kind.CheckStrength(Must(digest.Truncate(least-20))), "too short")
	}
}

func TestNamesThatNeedNoDocumentCauseNoTraffic(t *testing.T) {
	f := newFixture(t)
	f.expect("www.example.test", "plain")
	f.expect("mm--site.example.test", "malformed")
	f.expect("mm--mddk-7n6a.example.test", "weak")
	Equal(t, "questions", len(f.Questions()), 0)
}

func TestMemoryThenStateThenNetwork(t *testing.T) {
	f := newFixture(t)
	strong := f.PublishRules("example.test", "") + ".example.test"
	source := func() policy.Source { return f.expect(strong, "verified").Findings[0].Source }
	Equal(t, "first", source(), policy.FromNetwork)
	Equal(t, "second", source(), policy.FromMemory)
	f.restart()
	Equal(t, "after a restart", source(), policy.FromState)
	Equal(t, "requests", f.Requests("example.test"), 1)
}

func TestAStoredDocumentServesEveryPrecision(t *testing.T) {
	f := newFixture(t)
	f.expect(f.PublishRules("example.test", "")+".example.test", "verified")
	Equal(t, "source", f.expect(sandbox.Label(Fingerprint(Rules("example.test", ""), 200))+".example.test", "verified").Source(), policy.FromMemory)
	// The same start, and another end.
	f.expect(sandbox.Label(Fingerprint(Rules("example.test", ""), 200))+"-aaaa-aaaa.example.test", "unavailable+best effort")
	f.expect(sandbox.Label(Fingerprint(Rules("example.test", ""), 140))+".example.test", "weak")
}

func TestWhatOneDomainServedSaysNothingAboutAnother(t *testing.T) {
	f := newFixture(t)
	NoError(t, f.AddDomain("bank.test"))
	label := f.Publish("evil.test", RulesType, []byte(`{"version": 1, "domains": ["evil.test", "bank.test"]}`))
	f.expect("evil.test."+label, "verified")
	for range 2 {
		f.expect("bank.test."+label, "unavailable")
		f.expect(label+".bank.test", "unavailable+best effort")
		f.restart()
	}
}

func TestTheSearchGoesUpToTheRegistrableDomainAndNoFurther(t *testing.T) {
	f := newFixture(t)
	label := f.PublishRules("example.test", "")
	f.Serve("b.example.test", Fingerprint(Rules("example.test", ""), 240), []byte("a catch-all reply"))
	f.Intercept("a.b.example.test", http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) { <-r.Context().Done() }))
	NoError(t, f.AddDomain("a.b.example.test"))
	Equal(t, "served by", f.expect("_443._tcp.a.b.example.test."+label, "verified").Findings[0].ServedBy, "example.test")

	f.expect("other.test."+f.PublishRules("test", ""), "unavailable")
	Equal(t, "requests to the public suffix", f.Requests("test"), 0)
}

func TestBestEffortEndsOnceThePolicyHasBeenSeen(t *testing.T) {
	f := newFixture(t)
	label := f.PublishRules("www.example.test", "")
	compatible := "www." + label + ".example.test"
	f.expect(compatible, "unavailable+best effort")
	// The mandatory form searches www too, and what it learns holds for both.
	f.expect("www.example.test."+label, "verified")
	f.takeDown("www.example.test")
	f.expect(compatible, "verified")
	// www cannot vouch for its siblings, but the site has been seen to have this policy.
	f.restart()
	f.expect("mail."+label+".example.test", "unavailable", "seen before")
}

func TestAnInvalidPolicyIsSeenToo(t *testing.T) {
	f := newFixture(t)
	strong := f.PublishRules("example.test", `"not_after": "2020-01-01T00:00:00Z"`) + ".example.test"
	f.expect(strong, "invalid")
	f.takeDown("example.test")
	f.restart()
	f.expect(strong, "invalid")
}

func TestStrictTurnsBestEffortOff(t *testing.T) {
	f := newFixture(t)
	f.options.Strict = true
	f.restart()
	f.expect(f.Serve("example.test", Fingerprint(nil, 240), nil)+".example.test", "unavailable")
}

func TestAPolicyInMemoryExpires(t *testing.T) {
	f := newFixture(t)
	end := time.Now().Add(time.Hour).Truncate(time.Second)
	strong := f.PublishRules("example.test", fmt.Sprintf(`"not_after": %q`, end.Format(time.RFC3339))) + ".example.test"
	Equal(t, "expires", f.expect(strong, "verified").Expires.Equal(end), true)
	f.advance(time.Hour)
	f.expect(strong, "invalid", "expired")
}

func TestEveryLabelMustHold(t *testing.T) {
	f := newFixture(t)
	good := f.PublishRules("example.test", "")
	expiring := f.PublishRules("example.test", `"not_after": "2999-01-01T00:00:00Z"`)
	absent := f.Serve("example.test", Fingerprint(nil, 240), nil)
	tampered := f.Serve("example.test", Fingerprint([]byte("x"), 240), []byte("y"))

	both := f.expect(good+".example.test."+expiring, "verified")
	Equal(t, "documents", len(both.Documents()), 2)
	Equal(t, "expires", both.Expires.Year(), 2999)
	f.expect(good+"."+absent+".example.test", "unavailable")
	f.expect(absent+"."+tampered+".example.test", "mismatch")
	f.expect(tampered+"."+good+".example.test", "mismatch")
	f.expect("mm--site."+good+".example.test", "malformed")
}

func TestPrivatePublishersNeedLeave(t *testing.T) {
	f := newFixture(t)
	f.options.AllowPrivate = false
	f.restart()
	label := f.PublishRules("example.test", "")
	f.expect("example.test."+label, "unavailable")
	f.expect(label+".example.test", "unavailable", "not a public address")
	Equal(t, "requests", f.Requests("example.test"), 0)
}

func TestAnOversizedDocumentIsNotRead(t *testing.T) {
	f := newFixture(t)
	padded := func(size int) []byte {
		rules := Rules("example.test", "")
		return append(rules, strings.Repeat(" ", size-len(rules))...)
	}
	f.expect(f.Publish("example.test", RulesType, padded(256<<10))+".example.test", "verified")
	f.expect(f.Publish("example.test", RulesType, padded(256<<10+1))+".example.test", "mismatch")
}

type panickingDNS struct{ policy.DNS }

func (panickingDNS) LookupSRV(context.Context, string) ([]net.SRV, error) { panic("boom") }

func TestFaultsOnOurSideNeverGiveBestEffort(t *testing.T) {
	f := newFixture(t)
	strong := f.Serve("example.test", Fingerprint(nil, 240), nil) + ".example.test"

	ended, cancel := context.WithCancel(t.Context())
	cancel()
	result := f.checker.Check(ended, Must(name.Parse(strong)), policy.OriginDNS)
	Equal(t, "after cancelling", fmt.Sprint(result.Status, result.BestEffort), "unavailablefalse")

	result = f.checkFor(policy.Origin(99), strong)
	Equal(t, "after a panic in the check", fmt.Sprint(result.Status, result.BestEffort), "unavailablefalse")

	f.expect(strings.Replace(strong, ".", ".1.2.3.4.5.6.7.8.", 1), "unavailable", "the name has more")

	f.DNS.Close()
	f.expect(strings.Replace(strong, "example", "other", 1), "unavailable", "no DNS reply")

	f.options.DNS = panickingDNS{}
	f.restart()
	f.expect(strong, "unavailable", "internal error")

	NoError(t, f.checker.Close())
	f.expect(strong, "unavailable", "shutting down")
}

func TestLookupsPreferThePolicysRecords(t *testing.T) {
	f := newFixture(t)
	label := f.PublishRules("example.test", `"dns": {"records": ["example.test. A 127.0.0.2", "alias.example.test. CNAME other.test.",
		"example.test. MX 20 b.example.test.", "example.test. MX 10 a.example.test."]}`)
	f.Host("example.test", "A 127.0.0.66", "AAAA ::66", "MX 1 evil.test.")
	f.Host("other.test", "A 127.0.0.3")
	result := f.expect("example.test."+label, "verified")
	Equal(t, "addresses", fmt.Sprint(Must(f.checker.LookupIP(t.Context(), result, "example.test"))), "[127.0.0.2]")
	Equal(t, "through an alias", fmt.Sprint(Must(f.checker.LookupIP(t.Context(), result, "alias.example.test"))), "[127.0.0.3]")
	Equal(t, "MX", fmt.Sprint(Must(f.checker.LookupMX(t.Context(), result))), "[{a.example.test. 10} {b.example.test. 20}]")

	_, err := f.checker.LookupMX(t.Context(), f.check("example.test.mm--site"))
	ErrorContains(t, err, "malformed, not verified")
}
