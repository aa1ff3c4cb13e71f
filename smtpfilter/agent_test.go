package smtpfilter

import (
	"context"
	"fmt"
	"io"
	"log/slog"
	"net"
	"net/netip"
	"strings"
	"testing"
	"time"

	"github.com/emersion/go-smtp"

	. "github.com/strongname/strongname/internal/testkit"
	"github.com/strongname/strongname/internal/testkit/authkit"
	"github.com/strongname/strongname/policy"
	"github.com/strongname/strongname/udf"
)

func TestAMessageReachesThePlainAddressUnchanged(t *testing.T) {
	f := newFixture(t)
	message := "Subject: x\r\n\r\n.\r\n..\r\n.dot\r\ncaf\xe9 \r\n" + strings.Repeat("long", 100_000) + "\r\n"
	f.expectOf(`<"a b"@home.test> BODY=8BITMIME`, `"Alice \"A\""@`+strings.ToUpper(f.domain("example.test", f.mx.PinRule(), "mx.test")), message, "250 2.0.0", "mx.test[127.0.0.1] said: 250")
	got := f.mx.Messages()[0]
	Equal(t, "message", string(got.Data) == message, true)
	Equal(t, "envelope", fmt.Sprint(got.Hello, "|", got.From, "|", got.To), `relay.test|a b@home.test|[Alice "A"@example.test]`)
	Equal(t, "parameters", fmt.Sprint(got.Options.Size, got.Options.Body), fmt.Sprint(len(message), smtp.Body8BitMIME))
	Equal(t, "log lines", strings.Count(f.log.String(), "\n"), 1)
	Contains(t, f.log.String(), `"mail delivered"`, "status=verified", " from example.test", "TLS 1.3, authenticated by the policy")
}

func TestEachRecipientOfAMessageGetsItsOwnVerdict(t *testing.T) {
	f := newFixture(t)
	good := f.domain("good.test", f.mx.PinRule(), "mx.test")
	wrong := f.domain("wrong.test", `"tls": {"pins": ["ni:///sha-256;f4OxZX_x_FO5LcGBSKHWXfwtSx-j1ncoSt3SABJtkGk"]}`, "mx.test")
	d := f.talk()
	d.Say("MAIL FROM:<>")
	for to, want := range map[string]string{
		"a@plain.test":         "550 5.7.1",
		"a@mm--site.good.test": "550 5.1.3",
		"a@good.test." + f.PublishRules("good.test", ""):                               "550 5.7.10",
		"a@" + f.Serve("good.test", Fingerprint(nil, 240), []byte("x")) + ".good.test": "451 4.7.5",
	} {
		Contains(t, d.Say("RCPT TO:<"+to+">"), want)
	}
	outcomes := [][2]string{
		{"a@" + good, "250 2.0.0"}, {"a@" + wrong, "451 4.7.5"}, {"a@" + good, "250 2.0.0"},
		{"rcpt450@" + good, "450 4.2.2"}, {"rcpt550@" + good, "550 5.2.2"}, {"rcpt421@" + good, "451 4.2.2"}, {"data554@" + good, "554 5.2.2"},
	}
	for _, o := range outcomes {
		Contains(t, d.Say("RCPT TO:<"+o[0]+">"), "250 ")
	}
	Contains(t, d.Say("MAIL FROM:"+sender), "503 ")
	d.Say("DATA")
	NoError(t, d.PrintfLine("%s.", letter))
	for _, o := range outcomes {
		Contains(t, d.Hear(), o[1]+" <"+o[0]+"> mx.test[127.0.0.1]")
	}
	Equal(t, "messages", len(f.mx.Messages()), 2)
}

func TestEachHostIsJudgedAloneAndTheWrongOnesHearNothing(t *testing.T) {
	f := newFixture(t)
	wrong, bare, unlisted := f.anotherHost("wrong.test"), f.anotherHost("bare.test", NoSTARTTLS), f.anotherHost("unlisted.test")
	f.scriptedHost("rude.test", "554 Go away\r\n", nil)
	rules := f.mx.PinRule() + `, "mail": {"mx": ["wrong.test", "bare.test", "rude.test", "gone.test", "mx.test"]}`
	f.expect("a@"+f.domain("all.test", rules, "unlisted.test", "wrong.test", "bare.test", "rude.test", "gone.test", "mx.test"), "250 ")
	f.expect("a@"+f.domain("a.test", rules, "wrong.test", "bare.test"), "451 4.7.5", "is not pinned", "does not offer STARTTLS")
	f.expect("a@"+f.domain("b.test", rules, "unlisted.test"), "451 4.7.5", "allows only")
	f.expect("a@"+f.domain("c.test", rules, "rude.test"), "451 4.4.2", "554 Go away")
	Equal(t, "MAIL commands", len(wrong.Senders())+len(bare.Senders()), 0)
	Equal(t, "connections to a host that is not listed", unlisted.Connections(), 0)
}

func TestAHostsOtherAddressesAreTried(t *testing.T) {
	f := newFixture(t)
	f.Host("both.test", "A "+f.anotherHost("wrong.test").Addr.Addr().String(), "A 127.0.0.1")
	f.expect("a@"+f.domain("example.test", f.mx.PinRule(), "both.test"), "250 ", "both.test[127.0.0.1]")
}

func TestATemporaryRefusalMovesOnAndAPermanentOneDoesNot(t *testing.T) {
	f := newFixture(t)
	backup := f.anotherHost("backup.test")
	strong := f.domain("example.test", "", "mx.test", "backup.test")
	f.expect("rcpt550@"+strong, "550 ")
	Equal(t, "backup's connections", backup.Connections(), 0)
	f.expect("rcpt450@"+strong, "450 ", "mx.test[", "backup.test[")
}

func TestMailBouncesOnlyIfNoHostCouldEverTakeIt(t *testing.T) {
	f := newFixture(t, func(s *smtp.Server) { s.MaxMessageBytes = 10 })
	f.scriptedHost("busy.test", "421 Later\r\n", nil)
	f.expect("a@"+f.domain("a.test", "", "mx.test"), "552 5.3.4")
	f.expect("a@"+f.domain("b.test", "", "mx.test", "busy.test"), "451 4.4.2", "at most 10 bytes")
}

func TestImplicitAndNullMX(t *testing.T) {
	f := newFixture(t)
	implicit := f.domain("implicit.test", f.mx.PinRule())
	f.Host("implicit.test", "A 127.0.0.1")
	f.expect("a@"+implicit, "250 ", "implicit.test[127.0.0.1]")

	// Under a TLS rule, only the policy's own word can bounce a message.
	f.expect("a@"+f.domain("null.test", "", ""), "556 5.1.10")
	f.expect("a@"+f.domain("none.test", ""), "550 5.1.2")
	f.expect("a@"+f.domain("forged.test", f.mx.PinRule(), ""), "451 4.1.10", "could be forged")
	f.expect("a@"+f.domain("denied.test", f.mx.PinRule()), "451 4.1.2")
	f.expect("a@"+f.domain("own.test", f.mx.PinRule()+`, "dns": {"records": ["own.test. MX 0 ."]}`, "mx.test"), "556 5.1.10")
}

func TestWithNoTLSRuleTLSIsOpportunistic(t *testing.T) {
	f := newFixture(t)
	f.anotherHost("bare.test", NoSTARTTLS)
	f.scriptedHost("broken.test", "220 Hello\r\n", plainly(map[string]string{"EHLO": "250-Hello\r\n250 STARTTLS", "STARTTLS": "454 Not now"}))
	f.expect("a@"+f.domain("a.test", "", "mx.test"), "250 ")
	f.expect("a@"+f.domain("b.test", "", "bare.test"), "250 ")
	f.expect("a@"+f.domain("c.test", "", "broken.test"), "451 4.7.5")
	Contains(t, f.log.String(), "TLS 1.3, not authenticated", "tls=none")
}

func TestBestEffortDeliversToTheAddressAsWrittenAndSaysSo(t *testing.T) {
	f := newFixture(t)
	label := f.Serve("example.test", Fingerprint(nil, 240), nil)
	f.Host("example.test", "MX 1 mx.test.")
	f.expect("a@sub."+label+".example.test", "451 4.1.2")
	NoError(t, f.Zone.Add(label+".example.test. MX 1 mx.test."))
	f.expect("a@"+label+".example.test", "250 ")
	Equal(t, "recipient", f.mx.Messages()[0].To[0], "a@"+label+".example.test")
	Contains(t, f.log.String(), `level=WARN msg="mail delivered"`, `action="best effort"`)
}

func TestPrivateMailHostsNeedLeave(t *testing.T) {
	f := newFixture(t)
	f.options.AllowPrivate = false
	f.expect("a@"+f.domain("example.test", f.mx.PinRule(), "mx.test"), "451 4.4.1", "not a public address")
	Equal(t, "connections", f.mx.Connections(), 0)
}

func TestSessionsAreReusedOnlyUnderTheSamePolicy(t *testing.T) {
	f := newFixture(t, OnlyTLS12)
	lax := f.domain("example.test", "", "mx.test")
	f.expect("a@"+lax, "250 ")
	f.expect("b@"+lax, "250 ")
	Equal(t, "connections", f.mx.Connections(), 1)
	f.expect("a@"+f.domain("example.test", fmt.Sprintf(`"tls": {"min_version": "1.3", "pins": [%q]}`, f.mx.Pin())), "451 4.7.5")
	Equal(t, "MAIL commands", len(f.mx.Senders()), 2)
}

func TestASessionThatTheServerHasDroppedIsReplaced(t *testing.T) {
	var server *smtp.Server
	f := newFixture(t, func(s *smtp.Server) { server = s })
	strong := f.domain("example.test", f.mx.PinRule(), "mx.test")
	f.expect("a@"+strong, "250 ")
	f.mx.Close()
	again := f.StartMailHost("mx.test", "127.0.0.1", f.mx.Addr.Port(), func(s *smtp.Server) { s.TLSConfig = server.TLSConfig })
	f.expect("a@"+strong, "250 ")
	Equal(t, "messages", len(again.Messages()), 1)
}

func TestExtensionsAreHandledHonestly(t *testing.T) {
	f := newFixture(t, func(s *smtp.Server) { s.MaxMessageBytes, s.EnableREQUIRETLS = 1000, true })
	f.scriptedHost("old.test", "220 Hello\r\n", plainly(map[string]string{"EHLO": "502 What?"}))
	usual := f.anotherHost("usual.test")
	modern, old := f.domain("a.test", f.mx.PinRule(), "mx.test"), f.domain("b.test", "", "old.test")
	const utf8Header, eightBitBody = "Subject: é\r\n\r\n", "Subject: e\r\n\r\né\r\n"

	f.expectOf(sender+" SMTPUTF8 REQUIRETLS", "zoë@"+modern, letter, "250 ")
	Equal(t, "passed on", fmt.Sprint(f.mx.Messages()[0].Options.UTF8, f.mx.Messages()[0].Options.RequireTLS), "true true")
	f.expectOf(sender, "a@"+modern, letter+strings.Repeat("x\r\n", 400), "552 5.3.4", "at most 1000 bytes")

	f.expectOf(sender+" SMTPUTF8 BODY=8BITMIME", "a@"+old, letter, "250 ")
	f.expectOf(sender+" SMTPUTF8", "zoë@"+old, letter, "553 5.6.7")
	f.expectOf(sender+" SMTPUTF8", "a@"+old, utf8Header, "553 5.6.7")
	f.expectOf(sender+" BODY=8BITMIME", "a@"+old, eightBitBody, "554 5.6.3")

	f.expectOf(sender+" REQUIRETLS", "a@"+old, letter, "550 5.7.10")
	f.expectOf(sender+" REQUIRETLS", "a@"+f.domain("c.test", usual.PinRule(), "usual.test"), letter, "550 5.7.30")
	f.expectOf("<> REQUIRETLS", "a@"+old, letter, "250 ")
}

func TestOurOwnSizeLimit(t *testing.T) {
	f := newFixture(t)
	f.options.MaxMessageBytes = 1000
	strong := f.domain("example.test", f.mx.PinRule(), "mx.test")
	f.expectOf(sender+" SIZE=1001", "a@"+strong, letter, "552 5.3.4")
	f.expectOf(sender, "a@"+strong, letter+strings.Repeat("x\r\n", 400), "552 5.3.4", "limit of 1000")
	Equal(t, "connections", f.mx.Connections(), 0)
}

func TestBareLineEndsCannotSmuggleASecondMessage(t *testing.T) {
	f := newFixture(t)
	strong := f.domain("example.test", f.mx.PinRule(), "mx.test")
	for end, want := range map[string]string{"\n.\n": "\r\n.\r\n", "\n.\r\n": "\r\n.\r\n", "\r.\r": " . ", "\r.\r\n": " .\r\n", "\r\r\n.\r\n": " \r\n.\r\n"} {
		f.expectOf(sender, "a@"+strong, letter+"x"+end+"MAIL FROM:<forged@evil.test>\r\n", "250 ")
		Equal(t, "message", f.lastMessage(), letter+"x"+want+"MAIL FROM:<forged@evil.test>\r\n")
	}
	Lacks(t, fmt.Sprint(f.mx.Senders()), "forged")
}

func TestAddressesCannotInjectCommands(t *testing.T) {
	f := newFixture(t)
	strong := f.domain("example.test", f.mx.PinRule(), "mx.test")
	f.expectOf("<\"a\rRSET\"@home.test>", "a@"+strong, letter, "553 5.1.7")
	f.expectOf("<a@home.test\rRSET>", "a@"+strong, letter, "553 5.1.7")
	f.expect("\"a\rRSET\"@"+strong, "550 5.1.3")
	f.expectOf(`<"a> SIZE=1 <b"@home.test>`, `"c@evil.test> NOTIFY=x <d"@`+strong, letter, "250 ")
	got := f.mx.Messages()[0]
	Equal(t, "envelope", fmt.Sprint(got.From, got.To), "a> SIZE=1 <b@home.test[c@evil.test> NOTIFY=x <d@example.test]")
}

func TestARemoteCannotInjectRepliesOrPassOffADelivery(t *testing.T) {
	f := newFixture(t)
	for i, c := range []struct {
		script      map[string]string
		start, part string
	}{
		{map[string]string{"RCPT": "550-5.1.1 No\r250 OK\r\n550 \x1b[2J"}, "550 5.1.1", `No\r250 OK \x1b[2J`},
		{map[string]string{"RCPT": "450 2.0.0 Fine"}, "450 4.0.0", ""},
		{map[string]string{"DATA": "250 Delivered"}, "451 4.4.2", "at DATA"},
		{map[string]string{".": "354 More"}, "451 4.4.2", ""},
		{map[string]string{"MAIL": strings.Repeat("250-x\r\n", 200) + "250 x"}, "451 4.4.2", "too many lines"},
		{map[string]string{"MAIL": "250 " + strings.Repeat("x", 5000)}, "451 4.4.2", "too long"},
		{map[string]string{"EHLO": "250-x\r\n250 STARTTLS", "STARTTLS": "220 Go\r\n250 Injected", "\x16": ""}, "451 4.7.5", "TLS failed"},
	} {
		host := fmt.Sprintf("h%d.test", i)
		f.scriptedHost(host, "220 Hello\r\n", plainly(c.script))
		f.options.Timeout = 3 * time.Second
		f.expect("a@"+f.domain("d"+host, "", host), c.start, c.part)
	}
	Lacks(t, f.log.String(), "\x1b", "\r")
}

func TestAnUnconfirmedMessageIsNotSentToASecondHost(t *testing.T) {
	f := newFixture(t)
	f.scriptedHost("mute.test", "220 Hello\r\n", plainly(map[string]string{".": ""}))
	f.expect("a@"+f.domain("example.test", "", "mute.test", "mx.test"), "451 4.4.2", "after the message was sent")
	Equal(t, "connections", f.mx.Connections(), 0)
}

func TestASilentHostCostsOnlyOurTimeout(t *testing.T) {
	f := newFixture(t)
	f.options.Timeout = time.Second
	f.scriptedHost("silent.test", "", nil)
	f.expect("a@"+f.domain("example.test", "", "silent.test"), "451 4.4.2", "did not answer in time")
}

type panickingDNS struct{ policy.DNS }

func (panickingDNS) LookupMX(context.Context, string) ([]net.MX, error) { panic("boom") }

func TestInternalFaultsDefer(t *testing.T) {
	f := newFixture(t)
	f.options.DNS = panickingDNS{}
	f.expect("a@"+f.Serve("example.test", Fingerprint(nil, 240), nil)+".example.test", "451 4.3.0")

	strong := f.domain("example.test", f.mx.PinRule(), "mx.test")
	for _, variable := range []string{"TMPDIR", "TMP"} {
		t.Setenv(variable, t.TempDir()+"/missing")
	}
	f.expectOf(sender, "a@"+strong, letter+strings.Repeat("x\r\n", 256<<10), "451 4.3.0", "Cannot take the message")
}

func TestAMessageThatTheRelayAbandonsIsNotSent(t *testing.T) {
	f := newFixture(t)
	envelope := "MAIL FROM:" + sender + "\r\nRCPT TO:<a@" + f.domain("example.test", "", "mx.test") + ">\r\n"
	Lacks(t, f.talk().Say("LHLO again.test"), "CHUNKING", "DSN")
	for _, rest := range []string{"DATA\r\n" + letter, "BDAT 5000 LAST\r\n" + letter} {
		conn := Must(net.DialTCP("tcp", nil, Must(net.ResolveTCPAddr("tcp", f.addr))))
		Must(io.WriteString(conn, "LHLO x\r\n"+envelope+rest))
		NoError(t, conn.CloseWrite())
		_, _ = io.Copy(io.Discard, conn) // until the agent hangs up
		NoError(t, conn.Close())
	}
	Equal(t, "connections", f.mx.Connections(), 0)
}

func TestOverSMTPEachMessageHasOneRecipient(t *testing.T) {
	f := newFixture(t)
	strong := f.domain("example.test", "", "mx.test")
	f.talk()
	d := Talk(t, "tcp", f.listen(f.agent.ServeSMTP), "EHLO")
	Contains(t, d.Send(sender, "a@"+strong, letter), "250 2.0.0 mx.test")
	Contains(t, d.Send(sender, "data554@"+strong, letter), "554 5.2.2 mx.test")
	d.Say("MAIL FROM:" + sender)
	d.Say("RCPT TO:<a@" + strong + ">")
	Contains(t, d.Say("RCPT TO:<b@"+strong+">"), "452 ")
}

func TestShutdownFinishesADeliveryUnderWayAndBeginsNoOther(t *testing.T) {
	f := newFixture(t)
	arrived, proceed, stopped := make(chan struct{}), make(chan struct{}), make(chan error)
	f.scriptedHost("slow.test", "220 Hello\r\n", func(line string) string {
		if line == "." {
			close(arrived)
			<-proceed
		}
		return plainly(nil)(line)
	})
	late, strong := f.talk(), f.domain("example.test", "", "slow.test")
	go func() {
		<-arrived
		stopped <- f.agent.Shutdown(t.Context())
	}()
	go func() {
		defer close(proceed)
		for !f.agent.stopping.Load() {
			time.Sleep(time.Millisecond)
		}
		Contains(t, late.Send(sender, "a@"+strong, letter), "451 4.3.2")
	}()
	f.expect("a@"+strong, "250 ")
	NoError(t, <-stopped)
}

func TestAPooledSessionDoesNotOutliveItsRules(t *testing.T) {
	f, authority := newFixture(t), authkit.NewAuthority()
	strong := "example.test." + f.PublishAuthority("example.test", authority)
	f.Host("example.test", "MX 1 mx.test.")
	f.PublishUpdate("example.test", authority, authority.Sign(NumberedRules("example.test", 1, time.Hour, f.mx.PinRule()), 0, 1))
	f.expect("a@"+strong, "250 ")

	revoked := authority.Sign(NumberedRules("example.test", 2, time.Hour, f.anotherHost("new.test").PinRule()), 0, 1)
	NoError(t, f.options.Checker.Import(t.Context(), "example.test", Must(Must(policy.Parse(policy.TypeAuthority, udf.SHA2, authority.Document())).WithUpdate(revoked))))
	f.expect("a@"+strong, "451 4.7.5", "is not pinned")
}

// A remoteListener gives one connection from an address, and is then closed.
type remoteListener struct {
	net.Listener
	conn net.Conn
}

type remoteConn struct {
	net.Conn
	ip string
}

func (c remoteConn) RemoteAddr() net.Addr { return &net.TCPAddr{IP: net.ParseIP(c.ip)} }

func (l *remoteListener) Accept() (conn net.Conn, _ error) {
	conn, l.conn = l.conn, nil
	if conn == nil {
		return nil, net.ErrClosed
	}
	return conn, nil
}

func TestOnlyLocalAndListedClientsGetIn(t *testing.T) {
	allowed := []netip.Prefix{netip.MustParsePrefix("10.0.5.0/24")}
	for ip, want := range map[string]bool{"127.0.0.9": true, "::1": true, "10.0.5.1": true, "10.0.6.1": false, "2001:db8::1": false} {
		conn, _ := net.Pipe()
		_, err := newGate(&remoteListener{conn: remoteConn{conn, ip}}, allowed, newAgentConn, slog.New(slog.DiscardHandler)).Accept()
		Equal(t, ip, err == nil, want)
	}
}

func TestRulesThatChangeAfterRCPTGovernTheMessage(t *testing.T) {
	f, authority := newFixture(t), authkit.NewAuthority()
	strong := f.PublishAuthority("example.test", authority) + ".example.test"
	f.Host("example.test", "MX 1 mx.test.")
	f.PublishUpdate("example.test", authority, authority.Sign(NumberedRules("example.test", 1, time.Hour), 0, 1))
	d := f.talk()
	d.Say("MAIL FROM:" + sender)
	Contains(t, d.Say("RCPT TO:<a@"+strong+">"), "250 ")

	stricter := authority.Sign(NumberedRules("example.test", 2, time.Hour, `"mail": {"encrypt": "required"}`), 0, 1)
	f.PublishUpdate("example.test", authority, stricter)
	NoError(t, f.options.Checker.Import(t.Context(), "example.test", Must(Must(policy.Parse(policy.TypeAuthority, udf.SHA2, authority.Document())).WithUpdate(stricter))))
	d.Say("DATA")
	Contains(t, d.Say(letter+"."), "550 5.7.10")
	Equal(t, "connections", f.mx.Connections(), 0)
}
