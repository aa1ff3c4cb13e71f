package policy_test

import (
	"fmt"
	"net"
	"net/http"
	"net/netip"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/miekg/dns"
	"golang.org/x/time/rate"

	. "github.com/strongname/strongname/internal/testkit"
	"github.com/strongname/strongname/policy"
	"github.com/strongname/strongname/udf/ni"
)

var origins = []policy.Origin{policy.OriginDNS, policy.OriginIncoming, policy.OriginMail, policy.OriginOperator}

func replying(code int, retryAfter string) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		if retryAfter != "" {
			w.Header().Set("Retry-After", retryAfter)
		}
		w.WriteHeader(code)
	})
}

var resetting = http.HandlerFunc(func(http.ResponseWriter, *http.Request) { panic(http.ErrAbortHandler) })

// newQuickFixture has mail try again at once.
func newQuickFixture(t *testing.T) *fixture {
	f := newFixture(t)
	f.limits.RetryDelay = time.Millisecond
	f.restart()
	return f
}

// publishAtClosedPort gives a domain a policy server that refuses connections.
func (f *fixture) publishAtClosedPort(domain string) (strong string) {
	open := f.WebPort
	defer func() { f.WebPort = open }()
	listener := Must(net.Listen("tcp4", "127.0.0.1:0"))
	f.WebPort = netip.MustParseAddrPort(listener.Addr().String()).Port()
	NoError(f.t, listener.Close())
	return f.PublishRules(domain, "") + "." + domain
}

func TestOnlyAbsenceGivesBestEffort(t *testing.T) {
	f := newQuickFixture(t)
	for i, c := range []struct {
		handler      http.Handler
		want, reason string
	}{
		{replying(http.StatusNotFound, ""), "unavailable+best effort", "no policy was found"},
		{replying(http.StatusGone, ""), "unavailable+best effort", "no policy was found"},
		{replying(http.StatusServiceUnavailable, ""), "unavailable", "HTTP 503"},
		{replying(http.StatusTooManyRequests, ""), "unavailable", "HTTP 429"},
		{replying(http.StatusBadGateway, ""), "unavailable", "HTTP 502"},
		{replying(http.StatusForbidden, ""), "unavailable", "HTTP 403"},
		{resetting, "unavailable", "EOF"},
	} {
		domain := fmt.Sprintf("d%d.test", i)
		label := f.PublishRules(domain, "")
		f.Intercept(domain, c.handler)
		for _, origin := range origins {
			f.expectFor(origin, label+"."+domain, c.want, c.reason)
			f.advance(time.Minute) // which ends the strangers' pause
		}
		// A subdomain that surely lacks it does not make up for its parent.
		f.expectFor(policy.OriginMail, label+".www."+domain, c.want, c.reason)
	}
	f.expect(f.publishAtClosedPort("closed.test"), "unavailable", "refused")

	strong := f.PublishRules("servfail.test", "") + ".servfail.test"
	f.Forge(func(reply *dns.Msg) {
		if reply.Question[0].Qtype == dns.TypeSRV {
			reply.Rcode, reply.Answer = dns.RcodeServerFailure, nil
		}
	})
	f.expect(strong, "unavailable", "cut short")
}

func TestAnAuthorityWhosePublisherFailsIsUnavailableAndNotInvalid(t *testing.T) {
	r := newRotation(t)
	r.expect(r.strong, "invalid", "no current rules are published")
	r.Intercept("example.test", replying(http.StatusBadGateway, ""))
	r.advance(time.Minute)
	r.expect(r.strong, "unavailable", "current rules are not known", "HTTP 502")
}

func TestRetryAfterIsHonouredByTheOriginThatGotIt(t *testing.T) {
	f := newQuickFixture(t)
	first, second := f.PublishRules("example.test", "")+".example.test", f.PublishRules("example.test", `"nonce": "2"`)+".example.test"
	f.Intercept("example.test", replying(http.StatusTooManyRequests, "120"))
	f.expectFor(policy.OriginMail, first, "unavailable", "HTTP 429, try again after 2m0s")
	f.Intercept("example.test", nil)
	f.advance(time.Minute)
	for _, strong := range []string{first, second} {
		f.expectFor(policy.OriginMail, strong, "unavailable", "asked for a pause")
	}
	Equal(t, "requests", f.Requests("example.test"), 1)
	f.expectFor(policy.OriginOperator, second, "verified")
	f.advance(time.Minute)
	f.expectFor(policy.OriginMail, first, "verified")
}

func TestAShortRetryAfterIsNotStretched(t *testing.T) {
	f := newQuickFixture(t)
	strong := f.PublishRules("example.test", "") + ".example.test"
	f.Intercept("example.test", replying(http.StatusServiceUnavailable, "3"))
	f.expectFor(policy.OriginMail, strong, "unavailable", "HTTP 503")
	f.Intercept("example.test", nil)
	f.advance(3 * time.Second)
	f.expectFor(policy.OriginMail, strong, "verified")
}

func TestStrangersWhoTripAPublishersRateLimitGiveWayToMail(t *testing.T) {
	for _, stranger := range strangers {
		f := newQuickFixture(t)
		strong := f.PublishRules("example.test", "") + ".example.test"
		// The limit is nginx's "rate=10r/s burst=20". Its clock moves only when mail has been refused.
		var seconds atomic.Int64
		var mailIsAsking atomic.Bool
		limit, files := rate.NewLimiter(10, 20), http.FileServer(http.Dir(filepath.Join(f.WebRoot, "policy.example.test")))
		f.Intercept("example.test", http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			if limit.AllowN(time.Unix(1+seconds.Load(), 0), 1) {
				files.ServeHTTP(w, r)
				return
			}
			if mailIsAsking.Load() {
				seconds.Add(1)
			}
			w.WriteHeader(http.StatusServiceUnavailable)
		}))
		var flood sync.WaitGroup
		for n := range 60 {
			flood.Go(func() { f.checker.Check(t.Context(), nthName(n, "example.test"), stranger) })
		}
		flood.Wait()
		Equal(t, "no request began after the first refusal", f.Requests("example.test") <= 20+8, true)

		for _, either := range strangers {
			f.expectFor(either, strong, "unavailable", "asked for a pause")
		}

		mailIsAsking.Store(true)
		f.expectFor(policy.OriginMail, strong, "verified")
		Equal(t, "times that mail was refused", seconds.Load(), 1)
		f.advance(5 * time.Second)
		f.expectFor(stranger, f.absentName("example.test", 100), "unavailable+best effort")
	}
}

func TestReachCountsTheSitesThatGaveNoReplySinceOneDid(t *testing.T) {
	f := newQuickFixture(t)
	f.expect(nthName(0, "nonexistent.test").String(), "unavailable+best effort")
	Equal(t, "with no server to reach", f.checker.Stats().Reach, policy.Reach{})
	for _, domain := range []string{"a.test", "www.a.test", "b.test"} {
		f.expect(f.publishAtClosedPort(domain), "unavailable")
	}
	reach := f.checker.Stats().Reach
	Equal(t, "sites", reach.UnreachableSites, 2)
	Equal(t, "a cause with no name in it: "+reach.LastFailure, strings.Contains(reach.LastFailure, "refused") && !strings.Contains(reach.LastFailure, "."), true)

	strong := f.PublishRules("busy.test", "") + ".busy.test"
	f.Intercept("busy.test", replying(http.StatusBadGateway, ""))
	f.expect(strong, "unavailable")
	reach = f.checker.Stats().Reach
	Equal(t, "after any reply", fmt.Sprint(reach.UnreachableSites, reach.LastAnswer.IsZero()), "0 false")
}

// addMirror gives a domain a second publisher, which is another domain's.
func (f *fixture) addMirror(domain, other string) {
	NoError(f.t, f.AddDomain(other))
	NoError(f.t, f.Zone.Add(fmt.Sprintf("_mmm-udf._tcp.%s. SRV 1 0 %d policy.%s.", domain, f.WebPort, other)))
}

func TestOverloadAndRetryAfterCountAtAnyOfADomainsServers(t *testing.T) {
	for retryAfter, origin := range map[string]policy.Origin{"": policy.OriginDNS, "120": policy.OriginMail} {
		f := newQuickFixture(t)
		NoError(t, f.AddDomain("front.test"))
		f.addMirror("front.test", "victim.test")
		f.Intercept("front.test", replying(http.StatusInternalServerError, ""))
		f.Intercept("victim.test", replying(http.StatusTooManyRequests, retryAfter))
		for n := range 3 {
			f.expectFor(origin, nthName(n, "front.test").String(), "unavailable")
		}
		Equal(t, "requests for "+origin.String(), f.Requests("victim.test"), 1)
	}
}

func TestAKeyServersRetryAfterDoesNotHoldUpThePolicy(t *testing.T) {
	f := newQuickFixture(t)
	NoError(t, f.AddDomain("keys.test"))
	f.Intercept("keys.test", replying(http.StatusServiceUnavailable, "3600"))
	key := strings.Replace(Must(ni.Sum(ni.SHA256, nil)).String(), "///", fmt.Sprintf("//policy.keys.test:%d/", f.WebPort), 1)
	result := f.expect("example.test."+f.PublishRules("example.test", fmt.Sprintf(`"mail": {"recipients": {"a": {"smime": %q}}}`, key)), "verified")
	for _, want := range []string{"HTTP 503", "asked for a pause"} {
		_, err := f.checker.MailKeys(t.Context(), result, "a", policy.OriginMail)
		ErrorContains(t, err, want)
	}
	f.expectFor(policy.OriginMail, "example.test."+f.PublishRules("example.test", ""), "verified")
}
