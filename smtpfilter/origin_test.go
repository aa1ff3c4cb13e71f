package smtpfilter

import (
	"context"
	"fmt"
	"net"
	"strings"
	"testing"

	"github.com/d--j/go-milter"

	"github.com/strongname/strongname/internal/stranger"
	. "github.com/strongname/strongname/internal/testkit"
	"github.com/strongname/strongname/policy"
)

// originsOf names the origins for which work checks any name.
func (f *fixture) originsOf(work func()) string {
	before := f.options.Checker.Stats().Checks
	work()
	var origins []string
	for origin, counts := range f.options.Checker.Stats().Checks {
		if fmt.Sprint(counts) != fmt.Sprint(before[origin]) {
			origins = append(origins, origin.String())
		}
	}
	return strings.Join(origins, " and ")
}

func TestASendersNameIsCheckedAtTheCostOfIncomingMail(t *testing.T) {
	f := newFixture(t)
	theirs, ours := f.domain("example.test", ""), f.domain("relay.test", "")
	m := f.startMilter(MilterOptions{OwnNames: []string{ours}})
	originFor := func(transport, domain string) string {
		return f.originsOf(func() { Contains(t, m.filter(transport, "From: a@"+domain+"\r\n\r\nHello\r\n"), "dkim=none") })
	}
	Equal(t, "over SMTP", originFor("local", theirs), "incoming")
	Equal(t, "from the sendmail command", originFor("", theirs), "incoming")
	Equal(t, "our own name", originFor("smtp", ours), "mail")
	m.macros.Set(milter.MacroAuthAuthen, "alice")
	Equal(t, "our own user", originFor("smtp", theirs), "mail")
}

func TestAStrangersRecipientIsCheckedAtTheCostOfIncomingMail(t *testing.T) {
	f := newFixture(t)
	elsewhere, published := f.domain("example.test", ""), f.domain("relay.test", "")
	madeUp := func(domain string) string { return f.Serve(domain, Fingerprint(nil, 240), nil) + "." + domain }
	m := f.startMilter(MilterOptions{OwnNames: []string{"mm--mddk-7n6a-727a-jzno-strx.shop.test"}})
	for _, c := range []struct{ client, user, domain, origin, reply string }{
		{"192.0.2.1", "", published, "incoming", ""},
		{"192.0.2.1", "", madeUp("relay.test"), "incoming", "451 4.7.5"},
		{"IPv6:2001:db8::1", "", madeUp("shop.test"), "incoming", "451 4.7.5"},
		{"192.0.2.1", "", elsewhere, "mail", ""}, // the relay would not take this from a stranger
		{"192.0.2.1", "alice", madeUp("relay.test"), "mail", ""},
		{"10.0.0.1", "", madeUp("relay.test"), "mail", ""},
		{"IPv6:::1", "", published, "mail", ""},
	} {
		m.macros.Set(milter.MacroClientAddr, c.client)
		m.macros.Set(milter.MacroAuthAuthen, c.user)
		var reply string
		Equal(t, fmt.Sprint(c), f.originsOf(func() { reply = m.rcpt("sin", "a@"+c.domain) }), c.origin)
		Equal(t, fmt.Sprint(c), reply[:min(len(reply), len("451 4.7.5"))], c.reply)
	}
	NoError(t, m.Abort(nil))
	Must(m.Mail("", ""))
	Equal(t, "a bounce", f.originsOf(func() { Must(m.Rcpt("a@"+elsewhere, "")) }), "incoming")
}

// A watchedDNS says whose each MX lookup is.
type watchedDNS struct {
	policy.DNS
	forStranger chan bool
}

func (d watchedDNS) LookupMX(ctx context.Context, domain string) ([]net.MX, error) {
	d.forStranger <- stranger.Marked(ctx)
	return d.DNS.LookupMX(ctx, domain)
}

func TestABounceSharesNothingWithOutgoingMail(t *testing.T) {
	f := newFixture(t)
	dns := watchedDNS{f.options.DNS, make(chan bool, 1)}
	f.options.DNS = dns
	strong := f.Serve("example.test", Fingerprint(nil, 240), nil) + ".example.test"
	f.Host(strong, "MX 1 mx.test.")
	for _, c := range [][2]string{{"<>", "incoming"}, {sender, "mail"}, {"<>", "incoming"}} {
		Equal(t, "origin for "+c[0], f.originsOf(func() { f.expectOf(c[0], "a@"+strong, letter, "250 ") }), c[1])
		Equal(t, "the lookup is a stranger's", <-dns.forStranger, c[1] == "incoming")
	}
	Equal(t, "sessions", f.mx.Connections(), 2)
}
