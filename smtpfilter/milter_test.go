package smtpfilter

import (
	"bufio"
	"bytes"
	"context"
	"crypto/ed25519"
	"crypto/rand"
	"encoding/base64"
	"fmt"
	"io"
	"net"
	"strings"
	"testing"
	"time"

	"github.com/d--j/go-milter"
	"github.com/emersion/go-msgauth/authres"
	"github.com/emersion/go-msgauth/dkim"

	. "github.com/strongname/strongname/internal/testkit"
	"github.com/strongname/strongname/smtpfilter/internal/message"
)

// A relay is the mail server's side of one milter session.
type relay struct {
	*milter.ClientSession
	t      *testing.T
	addr   string
	macros *milter.MacroBag
}

func (f *fixture) startMilter(options MilterOptions) relay {
	options.Checker, options.Logger, options.AuthservID = f.options.Checker, f.options.Logger, "sin.relay.test"
	m := Must(NewMilter(options))
	r := relay{t: f.t, addr: f.listen(m.Serve), macros: milter.NewMacroBag()}
	r.ClientSession = Must(milter.NewClient("tcp", r.addr, milter.WithReadTimeout(time.Minute)).Session(r.macros))
	f.t.Cleanup(func() {
		_ = r.Close()
		_ = m.Shutdown(context.Background())
	})
	Must(r.Conn("client.test", milter.FamilyInet, 1, "127.0.0.1"))
	Must(r.Helo("client.test"))
	return r
}

// rcpt begins a message, and returns the milter's refusal of its recipient, or "".
func (r relay) rcpt(transport, to string) string {
	_ = r.Abort(nil) // there may be no message yet
	r.macros.Set(milter.MacroRcptMailer, transport)
	Must(r.Mail(sender, ""))
	return refusalIn(Must(r.Rcpt(to, "")))
}

func refusalIn(action *milter.Action) string {
	if !action.StopProcessing() {
		return ""
	}
	return action.SMTPReply
}

// filter returns the changes and the verdict, or "unread" if the milter did not want the body.
func (r relay) filter(transport, text string) string {
	r.rcpt(transport, "a@relay.test")
	Must(r.DataStart())
	h := Must(message.ReadHeader(strings.NewReader(text)))
	for _, f := range h.Fields {
		name, value, _ := strings.Cut(strings.TrimSuffix(string(f), "\r\n"), ":")
		Must(r.HeaderField(name, strings.ReplaceAll(value, "\r\n", "\n"), nil))
	}
	if Must(r.HeaderEnd()).Type == milter.ActionAccept {
		return "unread"
	}
	changes, action, err := r.BodyReadFrom(strings.NewReader(text[h.BodyStart:]))
	NoError(r.t, err)
	changed := ""
	for _, change := range changes {
		changed += fmt.Sprintf("[%d%s]", change.HeaderIndex, change.HeaderValue)
	}
	return changed + " " + refusalIn(action)
}

func TestTheMilterJudgesEachRecipient(t *testing.T) {
	f := newFixture(t)
	good, own := f.domain("example.test", `"tls": {}`), "mm--mddk-7n6a-727a-jzno-strx.relay.test"
	absent, tampered := f.Serve("example.test", Fingerprint(nil, 240), nil), f.Serve("example.test", Fingerprint([]byte("a"), 240), []byte("b"))
	enforcing, reporting := f.startMilter(MilterOptions{OwnNames: []string{strings.ToUpper(own)}}), f.startMilter(MilterOptions{ReportOnly: true})
	for _, c := range [][3]string{
		{"smtp", "a@plain.test", ""},
		{"smtp", "mm--site@plain.test", ""},
		{"smtp", "a@bücher.test", ""},
		{"sin", "a@" + strings.ToUpper(good) + ".", ""},
		{"sin", "a@" + absent + ".example.test", ""},
		{"virtual", "a@" + own, ""},
		{"sin", "a@example.test." + absent, "451 4.7.5 The security policy of this address could not be verified (unavailable)"},
		{"sin", "a@" + tampered + ".example.test", "451 4.7.5 The security policy of this address could not be verified (mismatch)"},
		{"sin", "a@mm--mddk-7n6a.example.test", "550 5.1.3 The fingerprint in this address is weak"},
		{"sin", "a@mm--site.example.test", "550 5.1.3 The fingerprint in this address is malformed"},
		{"sin", "a@mm--site..test", "550 5.1.3"},
		{"smtp", "a@" + good, "451 4.3.5"},
		{"smtp", "a@\uff4d\uff4d" + good[2:], "451 4.3.5"},
	} {
		got := enforcing.rcpt(c[0], c[1])
		Equal(t, c[1]+": "+got, strings.HasPrefix(got, c[2]) && (got == "") == (c[2] == ""), true)
		Equal(t, c[1]+" from the sendmail command", enforcing.rcpt("", c[1]), "")
		if c[1] != "a@"+own {
			Equal(t, c[1]+" when only reporting", reporting.rcpt(c[0], c[1]), "")
		}
	}
	Contains(t, f.log.String(), "recipient would be refused", "recipient would be deferred")

	enforcing.macros.Set(milter.MacroRcptAddr, "a@"+good)
	Contains(t, enforcing.rcpt("smtp", "a%"+good+"@relay.test"), "451 4.3.5")
}

func signed(message, domain string, key ed25519.PrivateKey) string {
	var out strings.Builder
	Must(0, dkim.Sign(&out, strings.NewReader(message), &dkim.SignOptions{Domain: domain, Selector: "s1", Signer: key}))
	return out.String()
}

func TestStrongSendersAreCheckedAgainstTheirPolicyAndNotTheDNS(t *testing.T) {
	f := newFixture(t)
	public, genuine, _ := ed25519.GenerateKey(rand.Reader)
	inDNS, forger, _ := ed25519.GenerateKey(rand.Reader)
	NoError(t, f.Zone.Add(`s1._domainkey.example.test. TXT "k=ed25519; p=`+base64.StdEncoding.EncodeToString(inDNS)+`"`))
	strong := f.domain("example.test", `"mail": {"dkim": {"s1": "k=ed25519; p=`+base64.StdEncoding.EncodeToString(public)+`"}}`)
	added := f.domain("example.test", `"mail": {"dkim": {"s1": "k=ed25519; p=`+base64.StdEncoding.EncodeToString(inDNS)+`"}}`)
	from := func(domain string) string {
		return "From: =?koi8-r?q?=F0?= <a@" + domain + ">\r\nSubject:  folded\r\n\tline\r\n\r\n" + strings.Repeat("Body.\r\n", 30_000)
	}
	good := signed(from(strong), "example.test", genuine)
	lenient, strict := f.startMilter(MilterOptions{}), f.startMilter(MilterOptions{RefuseFailedDKIM: true})

	for name, c := range map[string]struct{ message, result, refusal string }{
		"signed":                     {good, "pass", ""},
		"beside a foreign signature": {signed(good, "list.test", forger), "pass", ""},
		"with the key in the DNS":    {signed(from(strong), "example.test", forger), "fail", "550 5.7.20"},
		"with an added label's key":  {signed(from(strings.TrimSuffix(strong, "example.test")+added), "example.test", forger), "fail", "550 5.7.20"},
		"behind an added label":      {signed(from(strings.TrimSuffix(added, "example.test")+strong), "example.test", forger), "fail", "550 5.7.20"},
		"for another customer":       {signed(from(strong), "other.test", genuine), "fail", "550 5.7.20"},
		"altered":                    {good + "More.\r\n", "fail", "550 5.7.20"},
		"unsigned":                   {from(strong), "fail", "550 5.7.20"},
		"too many fields":            {strings.Repeat("X: y\r\n", 1000) + good, "permerror", "550 5.7.20"},
		"too many signed fields":     {signed(strings.Repeat("X: y\r\n", 250)+from(strong), "example.test", genuine), "fail", "550 5.7.20"},
		"a second From":              {"From: b@" + strong + "\r\n" + good, "permerror", "550 5.7.20"},
		"behind two plain ones":      {"From: b@b.test\r\nFrom: c@c.test\r\n" + good, "permerror", "550 5.7.20"},
		"an unreadable From":         {"From: <<a@" + strong + "\r\n\r\nBody.\r\n", "permerror", "550 5.7.20"},
		"a weak fingerprint":         {from("mm--mddk.example.test"), "permerror", "550 5.7.20"},
		"a tampered policy":          {from(f.Serve("example.test", Fingerprint([]byte("a"), 240), []byte("b")) + ".example.test"), "temperror", "451 4.7.5"},
		"best effort":                {from(f.Serve("example.test", Fingerprint(nil, 240), nil) + ".example.test"), "temperror", ""},
		"no keys in the policy":      {from(f.domain("example.test", "")), "none", ""},
	} {
		t.Run(name, func(t *testing.T) {
			recorded := lenient.filter("local", c.message)
			Contains(t, recorded, "[0 sin.relay.test; dkim="+c.result+" ")
			Equal(t, "not refused: "+recorded, strings.HasSuffix(recorded, "] "), true)
			Contains(t, strict.filter("local", c.message)+"|", "] "+c.refusal+map[bool]string{true: "|"}[c.refusal == ""])
			Equal(t, "from the sendmail command", strict.filter("", c.message), recorded)
		})
	}
	Contains(t, lenient.filter("local", good), "header.d="+strong)
	Lacks(t, fmt.Sprint(f.Questions()), "_domainkey")

	strict.macros.Set(milter.MacroAuthAuthen, "alice")
	Lacks(t, strict.filter("smtp", from(strong)), "550")
}

func TestOrdinaryMailIsNotReadAndForgedResultsAreRemoved(t *testing.T) {
	r := newFixture(t).startMilter(MilterOptions{})
	Equal(t, "ordinary", r.filter("smtp", "Authentication-Results: other.test; dkim=pass\r\nFrom: \"a@mm--x.test\" <a@b.test>\r\n\r\nHello\r\n"), "unread")
	Equal(t, "forged", r.filter("smtp", "Authentication-Results: sin.relay.test; dkim=pass\r\nAuthentication-Results: other.test; none\r\n"+
		"authentication-results: (a (nested\\)) comment)\r\n \"SIN.relay.test.\" 1; dkim=pass\r\n"+letter), "[3][1] ")
}

func TestEverySpellingOfOurIDIsKnown(t *testing.T) {
	for _, value := range []string{"a.test;", "a.test(x)1; dkim=pass", "a.test\u00a01;", `"a\.test"1;`, "(x) A.Test./job; none", "\u3000a.test"} {
		Equal(t, value, authservID(value), "a.test")
	}
	Equal(t, "another", authservID("(a.test) a.test.org;"), "a.test.org")
}

func TestBadPacketsEndOnlyTheirOwnSession(t *testing.T) {
	r := newFixture(t).startMilter(MilterOptions{})
	const negotiation = "\x00\x00\x00\x0dO\x00\x00\x00\x06\x00\x00\x01\xff\x00\x1f\xff\xff"
	for _, packet := range []string{"\x00\x00\x00\x00", "\x7f\xff\xff\xff", "\x00\x00\x00\x02Mx", "\x00\x00\x00\x02Rx", "\x00\x00\x00\x03Cx\x00"} {
		conn := Must(net.Dial("tcp", r.addr))
		NoError(t, conn.SetDeadline(time.Now().Add(time.Minute)))
		Must(io.WriteString(conn, negotiation+packet))
		Equal(t, "negotiated, then closed", len(Must(io.ReadAll(conn))) > 0, true)
		NoError(t, conn.Close())
	}
	Contains(t, r.rcpt("sin", "a@mm--site.test"), "550 ")
}

func FuzzMilterPackets(f *testing.F) {
	f.Add([]byte("\x00\x00\x00\x03Mx\x00\x00\x00\x00\x01Q"))
	f.Fuzz(func(t *testing.T, stream []byte) {
		passed, _ := io.ReadAll(&milterConn{reader: bufio.NewReader(bytes.NewReader(stream))})
		Equal(t, "what passes is the start of what came", bytes.HasPrefix(stream, passed), true)
	})
}

func FuzzAuthResults(f *testing.F) {
	f.Add(`(x) "sin.relay.test"; dkim=pass`)
	f.Add("a\"; dkim=pass \\\r\nX: y")
	f.Fuzz(func(t *testing.T, text string) {
		if id, _, err := authres.Parse(text); err == nil && strings.EqualFold(id, "a.test") && message.IsASCII(text) {
			Equal(t, "id", authservID(text), "a.test")
		}
		field := senderOutcome{value: authres.ResultFail, reason: text, sender: text}.format("a.test")
		Lacks(t, field, "\r", "\n", "dkim=pass")
		Equal(t, "results", strings.Count(field, ";"), 1)
	})
}

func FuzzRecipient(f *testing.F) {
	f.Add(`a "b"@mm--mddk.test`)
	f.Fuzz(func(t *testing.T, text string) {
		if address, _ := parseRecipient(text); address != nil {
			Lacks(t, address.Plain(), "\r", "\n", "\x00")
			Equal(t, "unquoted spaces or brackets", strings.ContainsAny(address.Local, " <>") && address.Local[0] != '"', false)
		}
	})
}
