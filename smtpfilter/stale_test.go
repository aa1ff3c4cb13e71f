package smtpfilter

import (
	"crypto/ed25519"
	"crypto/rand"
	"encoding/base64"
	"fmt"
	"net/http"
	"path/filepath"
	"testing"
	"time"

	"github.com/emersion/go-smtp"

	"github.com/strongname/strongname/internal/sandbox"
	. "github.com/strongname/strongname/internal/testkit"
	"github.com/strongname/strongname/internal/testkit/authkit"
	"github.com/strongname/strongname/policy"
	"github.com/strongname/strongname/udf/name"
)

// A rotating name is under an authority whose first rules the Checker has just fetched.
type rotating struct {
	*fixture
	authority      authkit.Authority
	domain, strong string
}

func (f *fixture) rotating(domain, members string, origin policy.Origin) rotating {
	r := rotating{fixture: f, authority: authkit.NewAuthority(), domain: domain}
	r.strong = domain + "." + f.PublishAuthority(domain, r.authority)
	f.Host(domain, "MX 1 mx.test.")
	r.publish(1, members)
	Equal(f.t, "status", f.options.Checker.Check(f.t.Context(), Must(name.Parse(r.strong)), origin).Status, policy.Verified)
	return r
}

func (r rotating) publish(serial int, members string) {
	r.PublishUpdate(r.domain, r.authority, r.authority.Sign(NumberedRules(r.domain, serial, time.Hour, members), 0, 1))
}

func (r rotating) blockPublisher() {
	r.Intercept(r.domain, http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { w.WriteHeader(http.StatusServiceUnavailable) }))
}

func TestUnderAnAuthorityOnlyRulesJustConfirmedBounceMail(t *testing.T) {
	f := newFixture(t, func(s *smtp.Server) { s.EnableREQUIRETLS = true })
	f.scriptedHost("former.test", "220 Hello\r\n", plainly(map[string]string{"RCPT": "550 5.7.1 Not our customer"}))
	f.anotherHost("small.test", func(s *smtp.Server) { s.MaxMessageBytes = 10 })
	key := keyRule("a", "openpgp", Must(sandbox.NewOpenPGPKey("a@x.test", 0)).Public())
	keyed, pinned := recipientRules(key), f.mx.PinRule()
	via := func(host string) func(string) string {
		return func(domain string) string {
			return keyed + `, "dns": {"records": ["` + domain + `. MX 0 ` + host + `"]}`
		}
	}
	just := func(members string) func(string) string { return func(string) string { return members } }
	for i, c := range []struct {
		old         func(domain string) string
		newer, from string
		refusal     string
	}{
		{just(pinned + `, "mail": {"encrypt": "required"}`), `"mail": {"encrypt": "required", "recipients": {` + key + `}}`, sender, "550 5.7.10"},
		{just(`"mail": {"mx": ["mx.test"]}`), pinned, sender, "550 5.7.10"},
		{just(keyed), pinned, sender + " REQUIRETLS", "550 5.7.10"},
		{via("."), pinned, sender, "556 5.1.10"},
		{via("former.test."), pinned, sender, "550 5.7.1"},
		{via("small.test."), pinned, sender, "552 5.3.4"},
	} {
		start := func(what string) rotating {
			domain := fmt.Sprintf("%s%d.test", what, i)
			return f.rotating(domain, c.old(domain), policy.OriginMail)
		}
		f.expectOf(c.from, "a@"+start("unchanged").strong, letter, c.refusal)

		changed := start("changed")
		changed.publish(2, c.newer)
		f.expectOf(c.from, "a@"+changed.strong, letter, "250 ")

		blocked := start("blocked")
		blocked.blockPublisher()
		f.expectOf(c.from, "a@"+blocked.strong, letter, "451 4.7.5", "could not be confirmed")
	}
	Equal(t, "messages", f.mx.Accepted(), 6)
}

func TestTheMilterWaitsForASlowPublisherBeforeItRefuses(t *testing.T) {
	f := newFixture(t)
	const none = `"mail": {"mx": ["mx.test"]}`
	m := f.startMilter(MilterOptions{})
	Contains(t, m.rcpt("sin", "a@"+f.rotating("unchanged.test", none, policy.OriginMail).strong), "550 5.7.10")

	slow := f.rotating("slow.test", none, policy.OriginMail)
	slow.publish(2, f.mx.PinRule())
	f.Intercept(slow.domain, http.HandlerFunc(func(w http.ResponseWriter, request *http.Request) {
		time.Sleep(1300 * time.Millisecond)
		http.FileServer(http.Dir(filepath.Join(f.WebRoot, "policy."+slow.domain))).ServeHTTP(w, request)
	}))
	Equal(t, "under the newer rules", m.rcpt("sin", "a@"+slow.strong), "")

	blocked := f.rotating("blocked.test", none, policy.OriginMail)
	blocked.blockPublisher()
	Contains(t, m.rcpt("sin", "a@"+blocked.strong), "451 4.7.5")
	stale := f.options.Checker.Confirm(t.Context(), Must(name.Parse(blocked.strong)), policy.OriginMail)
	Equal(t, "the plan under stale rules", stale.MailPlan("a").Action, policy.MailDefer)
}

func TestASenderIsNotRefusedForAKeyThatIsNewerThanOurRules(t *testing.T) {
	f := newFixture(t)
	old, _, _ := ed25519.GenerateKey(rand.Reader)
	newer, key, _ := ed25519.GenerateKey(rand.Reader)
	listing := func(key []byte) string {
		return `"mail": {"dkim": {"s1": "k=ed25519; p=` + base64.StdEncoding.EncodeToString(key) + `"}}`
	}
	m := f.startMilter(MilterOptions{RefuseFailedDKIM: true})
	send := func(r rotating) string {
		return m.filter("local", signed("From: a@"+r.strong+"\r\n\r\nHello\r\n", r.domain, key))
	}
	Contains(t, send(f.rotating("unchanged.test", listing(old), policy.OriginIncoming)), "dkim=fail", "550 5.7.20")

	changed := f.rotating("changed.test", listing(old), policy.OriginIncoming)
	changed.publish(2, listing(newer))
	Contains(t, send(changed), "dkim=temperror", "451 4.7.5")
	Contains(t, send(changed), "dkim=pass")

	blocked := f.rotating("blocked.test", listing(old), policy.OriginIncoming)
	blocked.blockPublisher()
	Contains(t, send(blocked), "dkim=temperror", "451 4.7.5")
}

func TestADeliverysLineHasTheSerialAndAFailedRefresh(t *testing.T) {
	f := newFixture(t)
	r := f.rotating("example.test", f.mx.PinRule(), policy.OriginMail)
	f.expect("a@"+r.strong, "250 ")
	Contains(t, f.log.String(), `level=INFO msg="mail delivered"`, " serial=1 ")
	Lacks(t, f.log.String(), "refresh_failed")

	r.blockPublisher()
	f.options.Checker.Confirm(t.Context(), Must(name.Parse(r.strong)), policy.OriginMail)
	f.expect("a@"+r.strong, "250 ")
	Contains(t, f.log.String(), `level=WARN msg="mail delivered"`, ` serial=1 refresh_failed="`, "503")
}
