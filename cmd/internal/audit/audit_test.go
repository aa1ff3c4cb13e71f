package audit

import (
	"crypto/rand"
	"crypto/rsa"
	"crypto/x509"
	"encoding/base64"
	"fmt"
	"math/big"
	"net/http"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/strongname/strongname/cmd/internal/addressbook"
	"github.com/strongname/strongname/internal/sandbox"
	. "github.com/strongname/strongname/internal/testkit"
	"github.com/strongname/strongname/internal/testkit/authkit"
	"github.com/strongname/strongname/policy"
	"github.com/strongname/strongname/udf/ni"
)

const fine = "protected verified [pinned-tls] safe"

func notAfter(left time.Duration) string {
	return fmt.Sprintf(`"not_after": %q`, time.Now().Add(left).Format(time.RFC3339))
}

func TestWhatCannotBeVerifiedIsBroken(t *testing.T) {
	f := newFixture(t)
	absent := f.Serve("gone.test", Fingerprint([]byte("x"), 240), nil)
	report := f.expect(
		"a@"+f.pinned("good.test"), fine,
		"a@gone.test."+absent, "broken unavailable [] unverified",
		"b@"+absent+".gone.test", "broken unavailable [] unverified",
		"a@swapped.test."+f.Serve("swapped.test", Fingerprint([]byte("x"), 240), []byte("y")), "broken mismatch [] unverified",
		"a@"+f.pinned("old.test", notAfter(-time.Hour)), "broken invalid [] unverified",
		"a@weak.test.mm--mddk", "broken weak [] unverified",
		"a@odd.test.mm--hello", "broken malformed [] unverified",
		"a@@odd.test.mm--mddk", "broken malformed [] unreadable",
		"a@@plain.test", "warning unreadable [] unreadable",
		"a@gone.test."+strings.Replace(absent, "--", "-", 1), "warning plain [] typo",
		"a@plain.test", "plain plain []",
	)
	Contains(t, report.Rows[1].Findings[0].Message, "Mail is held")
	Contains(t, report.Rows[2].Findings[0].Message, "Mail goes unprotected")
	Equal(t, "summary", fmt.Sprint(report.Summary.Strong, report.Summary.Protected, report.Summary.Broken), "8 1 7")
}

func TestADamagedRecordWithAStrongAddressIsBroken(t *testing.T) {
	f := newFixture(t)
	for text, want := range map[string]Level{"a@x.test": Warning, "a@x.test.mm--mddk": Broken} {
		book := Must(addressbook.Read([]byte("BEGIN:VCARD\nEMAIL "+text+"\nEND:VCARD"), nil))
		Equal(t, text, f.auditBook("book", book).Worst(), want)
	}
}

func TestGuaranteesAreThoseOfTheMailPlan(t *testing.T) {
	f := newFixture(t)
	bare := f.PublishRules("bare.test", "")
	keyed := f.pinned("keyed.test", `"mail": {"encrypt": "required", "recipients": {`+recipient("a", "a@keyed.test", 0)+`}}`)
	f.expect(
		"a@bare.test."+bare, "broken verified [] refused",
		"b@"+bare+".bare.test", "warning verified [] no-guarantee",
		"a@ca.test."+f.PublishRules("ca.test", `"tls": {}`), "protected verified [public-ca-tls] safe",
		"A+tag@"+keyed, "protected verified [encryption pinned-tls] safe",
		"b@"+keyed, "broken verified [] refused",
	)
}

func recipient(local, owner string, lifetime time.Duration) string {
	return fmt.Sprintf(`%q: {"openpgp": %q}`, local, base64.StdEncoding.EncodeToString(Must(sandbox.NewOpenPGPKey(owner, lifetime)).Public()))
}

func smimeRecipient(local, owner string) string {
	key := Must(rsa.GenerateKey(rand.Reader, 2048))
	template := &x509.Certificate{SerialNumber: big.NewInt(1), EmailAddresses: []string{owner}, NotAfter: time.Now().Add(90 * day)}
	der := Must(x509.CreateCertificate(rand.Reader, template, template, key.Public(), key))
	return fmt.Sprintf(`%q: {"smime": %q}`, local, base64.StdEncoding.EncodeToString(der))
}

func TestKeysAndExpiry(t *testing.T) {
	f := newFixture(t)
	named := fmt.Sprintf(`"named": {"openpgp": %q}`, Must(ni.Sum(ni.SHA256, []byte("never published"))))
	host := "k.test." + f.PublishRules("k.test", `"mail": {"recipients": {`+strings.Join([]string{
		recipient("soon", "soon@k.test", 29*day), recipient("later", "Later@K.test", 31*day), recipient("past", "past@k.test", time.Minute),
		recipient("other", "eve@k.test", 0), smimeRecipient("s", "s@k.test"), smimeRecipient("t", "t@else.test"), named,
	}, ", ")+`}}`)
	own := "own.test." + f.Publish("own.test", string(policy.TypeOpenPGP), Must(sandbox.NewOpenPGPKey("a@own.test", 5*day)).Public())
	authority := authkit.NewAuthority()
	signed := "signed.test." + f.PublishAuthority("signed.test", authority)
	f.PublishUpdate("signed.test", authority, authority.Sign(NumberedRules("signed.test", 1, 7*day, f.mx.PinRule()), 0, 1))
	report := f.expect(
		"soon@"+host, "warning verified [encryption] expiring safe",
		"a@"+signed, "warning verified [pinned-tls] expiring safe",
		"later@"+host, "protected verified [encryption] safe",
		"past@"+host, "broken verified [] key-unusable",
		"named@"+host, "broken verified [] key-unusable",
		"other@"+host, "warning verified [encryption] foreign-key safe",
		"s@"+host, "protected verified [encryption] safe",
		"t@"+host, "warning verified [encryption] foreign-key safe",
		"a@"+own, "warning verified [encryption] expiring safe",
		"b@"+own, "warning verified [encryption] foreign-key expiring safe",
		"a@"+f.pinned("soon.test", notAfter(29*day)), "warning verified [pinned-tls] expiring safe",
		"a@"+f.pinned("later.test", notAfter(31*day)), fine,
	)
	Equal(t, "days left", time.Until(report.Rows[0].Expires).Round(day), 29*day)
	Contains(t, report.Rows[1].Findings[0].Advice, "signs new rules")
	f.offline = true
	f.expect("named@"+host, "warning verified [] key-unchecked")
}

func TestOneMailboxAcrossRows(t *testing.T) {
	f := newFixture(t)
	first, second := f.pinned("x.test"), f.pinned("x.test", `"serial": 2`)
	report := f.expect(
		"a@"+first, "warning verified [pinned-tls] conflict safe",
		"A@"+second, "warning verified [pinned-tls] conflict safe",
		"b@"+first, fine,
		"b@"+first[:len(first)-5], "notice verified [pinned-tls] short safe",
		"b@"+strings.TrimPrefix(first, "x.test.")+".x.test", fine,
		"c@"+second, "warning verified [pinned-tls] plain-twin safe",
		"C@X.test", "plain plain []",
		"b@y.test", "plain plain []",
	)
	Contains(t, report.Rows[0].Findings[0].Message, "book:2")
	Contains(t, report.Rows[5].Findings[0].Message, "C@X.test is at book:7")
	Equal(t, "fetches for two policies", f.Requests("x.test"), 2)
}

func TestShortFingerprints(t *testing.T) {
	f := newFixture(t)
	serve := func(domain string, precision int) string {
		rules := Rules(domain, f.mx.PinRule())
		return domain + "." + f.Serve(domain, Fingerprint(rules, precision), rules)
	}
	full := serve("x.test", 240)
	report := f.expect(
		"a@"+strings.ToUpper(serve("x.test", 200)), "notice verified [pinned-tls] short safe",
		"b@"+serve("x.test", 140), "broken weak [] unverified short",
		"a@"+serve("only.test", 200), "notice verified [pinned-tls] short safe",
	)
	Equal(t, "in its own case", report.Rows[0].Improved, "a@"+strings.ToUpper(full))
	Equal(t, "weak", report.Rows[1].Improved, "b@"+full)
	Equal(t, "not published in full", report.Rows[2].Improved, "")
	Contains(t, report.Rows[2].Findings[0].Suggestion, sandbox.Label(Fingerprint(Rules("only.test", f.mx.PinRule()), 240)))
}

func TestTypos(t *testing.T) {
	f := newFixture(t)
	good := f.pinned("x.test")
	spoil := func(with string, places ...int) string {
		host := []byte(good)
		for _, place := range places {
			host[len(host)-place] = strings.Replace(with, string(host[len(host)-place]), "", 1)[0]
		}
		return "a@" + string(host)
	}
	f.expect(spoil("ab", 1), "broken unavailable [] unverified") // nothing is known yet
	f.audit("b@" + good)
	for address, want := range map[string]string{
		spoil("ab", 1): "1 character", spoil("ab", 3, 12): "2 characters", spoil("9", 7): "1 character",
		"a@" + good[:len(good)-3] + "9" + good[len(good)-3:]: "1 character", "a@" + good[:len(good)-40]: "cut short",
	} {
		row := f.audit(address).Rows[0]
		last := row.Findings[len(row.Findings)-1]
		Contains(t, last.Message, want)
		Equal(t, address, fmt.Sprint(row.Level, row.Protected, " ", last.Suggestion, row.Improved), "broken false a@"+good)
	}
	f.expect(spoil("9", 3, 12, 22), "broken malformed [] unverified")

	// What is near an expired policy gets no suggestion, and a digit is tried as its letter.
	old := f.pinned("old.test", notAfter(-time.Hour))
	f.expect("a@"+old, "broken invalid [] unverified", "b@"+old[:len(old)-1]+"9", "broken malformed [] unverified")
	for serial := 0; ; serial++ {
		if host := f.pinned("new.test", fmt.Sprint(`"serial": `, serial)); strings.Contains(host, "o") {
			row := f.expect("a@"+strings.Replace(host, "o", "0", 1), "broken malformed [] unverified typo").Rows[0]
			Equal(t, "suggestion", row.Findings[1].Suggestion, "a@"+host)
			return
		}
	}
}

func TestOfflineAndPlainAskNothing(t *testing.T) {
	f := newFixture(t)
	stored, unseen := f.pinned("stored.test"), f.pinned("unseen.test")
	f.probe = true
	f.audit("a@stored.test", "a@unseen.test")
	Equal(t, "questions about plain addresses", len(f.Questions()), 0)
	f.probe = false
	f.audit("a@" + stored)
	before := len(f.Questions())
	f.offline = true
	f.expect("a@"+stored, fine, "b@"+stored[:len(stored)-5], "notice verified [pinned-tls] short safe", "a@"+unseen, "broken unavailable [] unverified")
	Equal(t, "questions", len(f.Questions()), before)
}

func TestProbe(t *testing.T) {
	f := newFixture(t)
	f.probe = true
	stranger := Must(sandbox.NewIdentity("mx.host.test", nil))
	f.Host("mx.lost.test")
	at := func(host string, mx ...string) string {
		f.Host(siteOf(host), mx...)
		return "a@" + host
	}
	report := f.expect(
		at(f.pinned("good.test"), "MX 10 mx.host.test."), fine,
		at("bad.test."+f.PublishRules("bad.test", MailHost{Identity: stranger}.PinRule()), "MX 10 mx.host.test."), "broken verified [pinned-tls] probe",
		at(f.pinned("half.test"), "MX 10 mx.lost.test.", "MX 20 mx.host.test."), "warning verified [pinned-tls] probe safe",
		at(f.pinned("lost.test"), "MX 10 mx.lost.test."), "broken verified [pinned-tls] probe",
		at(f.pinned("null.test"), "MX 0 ."), "broken verified [pinned-tls] probe",
		"b@"+f.pinned("good.test"), fine,
	)
	Equal(t, "host", report.Rows[0].Hosts[0], Host{Host: "mx.host.test[127.0.0.1]", TLS: "TLS 1.3"})
	Contains(t, report.Rows[1].Findings[0].Message, "is not pinned")
	Equal(t, "connections", f.mx.Connections(), 3)
	Equal(t, "messages begun", len(f.mx.Senders()), 0)
}

func TestAnchorsProtectOnlyThroughTLSA(t *testing.T) {
	f := newFixture(t)
	anchor := func(domain string) string {
		label := f.Publish(domain, string(policy.TypeAnchor), f.Sign(domain).AnchorDocument())
		f.Host(domain, "MX 10 mx."+domain+".")
		f.Host("mx."+domain, "A 127.0.0.1")
		return label
	}
	with, without := anchor("with.test"), anchor("without.test")
	f.Host(fmt.Sprintf("_%d._tcp.mx.with.test", f.mx.Addr.Port()), "TLSA "+f.mx.TLSA(3))
	f.expect(
		"a@with.test."+with, "protected verified [dane] safe",
		"b@"+with+".with.test", "warning verified [dane-if-published] no-guarantee",
	)
	f.probe = true
	f.expect(
		"a@with.test."+with, "protected verified [dane] safe",
		"b@"+with+".with.test", "protected verified [dane-if-published] safe",
		"a@without.test."+without, "broken verified [dane] probe",
		"b@"+without+".without.test", "warning verified [dane-if-published] no-guarantee",
	)
}

func TestADeadSiteHoldsUpOnlyItsOwnRows(t *testing.T) {
	const live, dead = 5, 2 * queuesAtOnce
	f := newFixture(t)
	var addresses []string
	for i := range dead {
		addresses = append(addresses, fmt.Sprintf("u%d@a-dead.test.%s", i, f.Serve("a-dead.test", Fingerprint(fmt.Append(nil, i), 240), nil)))
	}
	for i := range live {
		addresses = append(addresses, "a@"+f.pinned(fmt.Sprintf("live%d.test", i)))
	}
	liveAreDone := make(chan struct{})
	release := sync.OnceFunc(func() { close(liveAreDone) })
	var waiting, finishedFirst, tooMany atomic.Int32
	f.Intercept("a-dead.test", http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if waiting.Add(1) > queuesPerSite {
			tooMany.Add(1)
		}
		select {
		case <-liveAreDone:
		case <-r.Context().Done():
		}
		waiting.Add(-1)
		http.Error(w, "down", http.StatusBadGateway)
	}))
	f.progress = func(done, _ int) {
		if done == live {
			for i := range live {
				finishedFirst.Add(int32(f.Requests(fmt.Sprintf("live%d.test", i))))
			}
			release()
		}
	}
	summary := f.audit(addresses...).Summary
	Equal(t, "live sites that finished first", finishedFirst.Load(), live)
	Equal(t, "requests past the site's queues", tooMany.Load(), 0)
	Equal(t, "protected and broken", fmt.Sprint(summary.Protected, summary.Broken), fmt.Sprint(live, dead))
}

func TestOnlyAnAbsentPolicyLeavesMailUnprotected(t *testing.T) {
	f := newFixture(t)
	label := f.Serve("gone.test", Fingerprint([]byte("x"), 240), nil)
	NoError(t, f.AddDomain("busy.test"))
	f.Intercept("busy.test", http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { w.WriteHeader(http.StatusServiceUnavailable) }))
	rows := f.audit("a@"+label+".gone.test", "a@"+label+".busy.test").Rows
	Contains(t, fmt.Sprint(rows[0].Findings), "Mail goes unprotected", "typing mistakes")
	Contains(t, fmt.Sprint(rows[1].Findings), "Mail is held", "Audit again later")
}
