//go:build peers && linux

package integration

import (
	"crypto/ed25519"
	"crypto/rand"
	"encoding/base64"
	"fmt"
	"regexp"
	"strings"
	"sync"
	"syscall"
	"testing"

	"github.com/emersion/go-msgauth/dkim"
	"github.com/emersion/go-smtp"

	"github.com/strongname/strongname/internal/sandbox"
	. "github.com/strongname/strongname/internal/testkit"
)

// A dkimKey signs as selector "s1".
type dkimKey ed25519.PrivateKey

func newDKIMKey() dkimKey {
	_, key, _ := ed25519.GenerateKey(rand.Reader)
	return dkimKey(key)
}

func (k dkimKey) record() string {
	return "k=ed25519; p=" + base64.StdEncoding.EncodeToString(k[ed25519.SeedSize:])
}

func (k dkimKey) sign(domain, message string) string {
	var signed strings.Builder
	Must(0, dkim.Sign(&signed, strings.NewReader(message), &dkim.SignOptions{Domain: domain, Selector: "s1", Signer: ed25519.PrivateKey(k)}))
	return signed.String()
}

func (k dkimKey) verify(message []byte) error {
	lookup := func(string) ([]string, error) { return []string{k.record()}, nil }
	return Must(dkim.VerifyWithOptions(strings.NewReader(string(message)), &dkim.VerifyOptions{LookupTXT: lookup}))[0].Err
}

func TestEachRecipientOfOneMessageGetsItsOwnOutcome(t *testing.T) {
	w := newMailWorld(t)
	imposter := w.StartMailHost("mx.imposter.test", "127.0.1.5", 25, func(s *smtp.Server) {
		s.TLSConfig = sandbox.Presenting(Must(sandbox.NewIdentity("mx.right.test", nil)).TLS(w.right.Identity))
	})
	v6 := w.StartMailHost("mx.v6.test", "::1", 25)
	w.Host("v6.test", "MX 10 mx.v6.test.")
	right := w.pinned("right.test", "mx.right.test")
	outcomes := map[string][]string{
		"plain@home.test":                                                  {"relay=mx.home.test", "status=sent"},
		"mandatory@right.test." + right:                                    {"status=sent", "mx.right.test[127.0.1.1] said: 250"},
		"compatible@" + right + ".right.test":                              {"status=sent"},
		"rcpt450@right.test." + right:                                      {"dsn=4.2.2", "status=deferred", "mx.right.test"},
		"rcpt550@right.test." + right:                                      {"dsn=5.2.2", "status=bounced", "mx.right.test"},
		"a@wrong.test." + w.pinned("wrong.test", "mx.wrong.test"):          {"dsn=4.7.5", "status=deferred", "is not pinned"},
		"a@" + w.pinned("bare.test", "mx.bare.test") + ".bare.test":        {"dsn=4.7.5", "status=deferred", "does not offer STARTTLS"},
		"a@imposter.test." + w.pinned("imposter.test", "mx.imposter.test"): {"dsn=4.7.5", "status=deferred", "is not pinned"},
		"a@v6.test." + w.PublishRules("v6.test", v6.PinRule()):             {"status=sent", "mx.v6.test[::1]"},
	}
	tampered := w.Serve("right.test", Fingerprint([]byte("a"), 240), []byte("b"))
	w.start(t)
	sin, relay, key := startSinForMail(t, t.TempDir()), startPostfix(t), newDKIMKey()

	d := Talk(t, "tcp", relayAddr, "EHLO")
	d.Say("MAIL FROM:" + sender)
	Contains(t, d.Say("RCPT TO:<a@"+tampered+".right.test>"), "451 4.7.5", "mismatch")
	Contains(t, d.Say("RCPT TO:<a@right.test.mm--typ0>"), "550 5.1.3", "mistyped")
	for to := range outcomes {
		Contains(t, d.Say("RCPT TO:<"+to+">"), "250 ")
	}
	d.Say("DATA")
	Contains(t, d.Say(StuffDots(key.sign("home.test", letter+".\r\n.dot\r\n"))+"."), "250 ")
	for to, want := range outcomes {
		relay.awaitStatus(to, want...)
	}
	Equal(t, "MAIL commands at the wrong hosts", len(w.wrong.Senders())+len(w.bare.Senders())+len(imposter.Senders()), 0)
	Equal(t, "messages at the right one", len(w.right.Messages()), 2)
	for _, message := range w.right.Messages() {
		Contains(t, message.To[0]+"|", "@right.test|")
		NoError(t, key.verify(message.Data))
	}
	Eventually(t, "the bounce arrives", func() bool { return len(w.home.Messages()) == 2 })
	Equal(t, "the agent's log lines", strings.Count(sin.log(), `msg="mail `), len(outcomes)-1)
}

func TestAliasesAndTheSendmailCommandAreEnforcedToo(t *testing.T) {
	w := newMailWorld(t)
	right, wrong := "right.test."+w.pinned("right.test", "mx.right.test"), w.pinned("wrong.test", "mx.wrong.test")+".wrong.test"
	w.start(t)
	startSinForMail(t, t.TempDir())
	relay := startPostfix(t, fmt.Sprintf("virtual_alias_maps = inline:{ {team@relay.home.test = virtual@%s, virtual@%s} }", right, wrong),
		fmt.Sprintf("alias_maps = inline:{ {list = alias@%s, alias@%s} }", right, wrong))

	d := Talk(t, "tcp", relayAddr, "EHLO")
	for _, to := range []string{"team@relay.home.test", "list@relay.home.test", "percent%" + right + "@relay.home.test", "percent%" + wrong + "@relay.home.test"} {
		Contains(t, d.Send(sender, to, letter), "250 ")
	}
	// One bad recipient must not hold up the others.
	sendmail(t, "Subject: héllo\r\n\r\nA secret.\r\n", "command@"+right, "command@"+wrong, "command@right.test.mm--typ0", "command@home.test")
	for _, local := range []string{"virtual", "alias", "percent", "command"} {
		relay.awaitStatus(local+"@"+right, "status=sent")
		relay.awaitStatus(local+"@"+wrong, "status=deferred", "is not pinned")
	}
	relay.awaitStatus("command@right.test.mm--typ0", "status=bounced")
	relay.awaitStatus("command@home.test", "status=sent")
	Equal(t, "MAIL commands at the wrong host", len(w.wrong.Senders()), 0)
}

func TestARelayThatRoutesPastTheAgentIsCaughtTwice(t *testing.T) {
	w := newMailWorld(t)
	strong := w.pinned("wrong.test", "mx.wrong.test") + ".wrong.test"
	w.start(t)
	startSinForMail(t, t.TempDir())
	relay := startPostfix(t, "transport_maps =")
	Contains(t, Talk(t, "tcp", relayAddr, "EHLO").Send(sender, "a@"+strong, letter), "451 4.3.5", `by "smtp"`)
	sendmail(t, letter, "b@"+strong)
	relay.awaitStatus("b@"+strong, "dsn=4.7.5", "status=deferred")
	Equal(t, "MAIL commands", len(w.wrong.Senders()), 0)
}

func TestWithSinStoppedStrongMailWaits(t *testing.T) {
	w := newMailWorld(t)
	to := "a@right.test." + w.pinned("right.test", "mx.right.test")
	w.start(t)
	// Over Unix sockets, of which the first sin leaves dead ones behind.
	relay := configurePostfix(t, "smtpd_milters = unix:milter.sock", "non_smtpd_milters =")
	writeFile(t, "/etc/postfix", "sin_transport", "%s", strings.Replace(snippet("postfix/sin_transport"), "inet:127.0.0.1:2424", "unix:lmtp.sock", 1))
	flags := []string{"--allow-private", "--milter", "unix:/var/spool/postfix/milter.sock", "--lmtp", "/var/spool/postfix/lmtp.sock"}
	startSin(t, t.TempDir(), flags...).awaitLog("serving milter").kill()
	relay.start()

	Contains(t, Talk(t, "tcp", relayAddr, "EHLO").Send(sender, to, letter), "451 ")
	sendmail(t, letter, to)
	relay.awaitStatus(to, "dsn=4.4.1", "status=deferred")
	Equal(t, "connections", w.right.Connections(), 0)

	sin := startSin(t, t.TempDir(), flags...).awaitLog("serving milter")
	run(t, "postqueue", "-f")
	Contains(t, Talk(t, "tcp", relayAddr, "EHLO").Send(sender, to, letter), "250 ")
	Eventually(t, "both arrive", func() bool { return len(w.right.Messages()) == 2 })
	Equal(t, "exit status", sin.stop(syscall.SIGTERM), 0)
}

func TestKill9AmongAThousandMessagesLosesNoneAndExposesNone(t *testing.T) {
	const count, clients = 1000, 5
	w := newMailWorld(t)
	key := Must(sandbox.NewOpenPGPKey("a@right.test", 0))
	label := w.PublishRules("right.test", fmt.Sprintf(`%s, "mail": {"recipients": {"*": {"openpgp": %q}}}`, w.right.PinRule(), base64.StdEncoding.EncodeToString(key.Public())))
	// Anything less than the policy would deliver to one of the first two.
	w.Host("right.test", "MX 1 mx.bare.test.", "MX 2 mx.wrong.test.", "MX 3 mx.right.test.")
	NoError(t, w.Zone.Add(label+".right.test. MX 1 mx.bare.test."))
	startNSD(t, w.Zone.Text())
	nginx, state := startNginx(t, w.WebRoot, ""), t.TempDir()
	sin, relay := startSinForMail(t, state), startPostfix(t, "defer_transports = sin")
	var submitting sync.WaitGroup
	for client := range clients {
		d := Talk(t, "tcp", relayAddr, "EHLO")
		submitting.Go(func() {
			for i := client; i < count; i += clients {
				Contains(t, d.Send(sender, "a@"+label+".right.test", fmt.Sprintf("%snumber %d\r\n", letter, i)), "250 ")
			}
		})
	}
	submitting.Wait()
	nginx.kill() // after a restart, only the state directory stands between us and best effort
	relay.set("defer_transports =")

	retry := func() {
		run(t, "postfix", "reload") // forgets that the agent was dead
		run(t, "postqueue", "-f")
	}
	for _, after := range []int{200, 450, 700} {
		retry()
		Eventually(t, "deliveries are under way", func() bool { return len(w.right.Messages()) >= after })
		sin.kill()
		Equal(t, "killed in the middle", len(w.right.Messages()) < count, true)
		Eventually(t, "the relay has put the rest aside", func() bool { return !strings.Contains(run(t, "postqueue", "-j"), `"active"`) })
		sin = startSinForMail(t, state)
	}
	retry()
	Eventually(t, "the queue is empty", func() bool { return relay.queued() == 0 })

	arrived := map[string]bool{}
	for _, message := range w.right.Messages() {
		Lacks(t, string(message.Data), "A secret")
		arrived[regexp.MustCompile(`number \d+`).FindString(string(Must(key.Decrypt(message.Data))))] = true
	}
	Equal(t, "distinct messages", len(arrived), count)
	Equal(t, "MAIL commands at the wrong hosts, and bounces", len(w.wrong.Senders())+len(w.bare.Senders())+len(w.home.Senders()), 0)
	t.Logf("%d messages came twice", len(w.right.Messages())-count)
}

func TestIncomingMailFromAndToStrongNames(t *testing.T) {
	w, key := newMailWorld(t), newDKIMKey()
	theirs := w.PublishRules("right.test", fmt.Sprintf(`"mail": {"dkim": {"s1": %q}}`, key.record())) + ".right.test"
	ours := sandbox.Label(Fingerprint(nil, 240)) + ".home.test"
	w.start(t)
	own := func(page string) string {
		return strings.NewReplacer("mm--FP.example.com", ours, "example.com", "home.test").Replace(page)
	}
	config := writeFile(t, t.TempDir(), "sin.toml", "%s\nhostname = 'relay.home.test'\nrefuse_failed_dkim = true\n", own(blocks("docs/guides/postmaster.md", "toml")[1]))
	startSinForMail(t, t.TempDir(), "--config", config)
	startPostfix(t, append(strings.Split(strings.TrimSpace(own(blocks("docs/guides/postmaster.md", "ini")[0])), "\n"), "mynetworks = 127.9.9.9/32", "relay_domains = home.test")...)

	const forged = "Authentication-Results: sin.relay.home.test; dkim=pass header.d=forged\r\n"
	message := "From: a@" + theirs + "\r\nSubject:  folded\r\n\tline\r\n\r\n" + strings.Repeat("Body.\r\n", 20_000)
	d := Talk(t, "tcp", relayAddr, "EHLO")
	Contains(t, d.Send(sender, "bob@"+ours, forged+newDKIMKey().sign("right.test", message)), "550 5.7.20")
	Contains(t, d.Send(sender, "bob@"+ours, forged+key.sign("right.test", message)), "250 ")
	Eventually(t, "it arrives", func() bool { return len(w.home.Messages()) == 1 })
	Contains(t, d.Send(sender, "bob@home.test", forged+"Authentication-Results: other.test; none\r\n"+forged+letter), "250 ")
	Eventually(t, "it arrives", func() bool { return len(w.home.Messages()) == 2 })

	strong, plain := w.home.Messages()[0], w.home.Messages()[1]
	Equal(t, "recipient", strong.To[0], "bob@home.test")
	Contains(t, string(strong.Data)[:400], "Authentication-Results: sin.relay.home.test; dkim=pass", "header.d="+theirs)
	Contains(t, string(plain.Data), "other.test; none")
	Lacks(t, string(strong.Data)[:2000]+string(plain.Data), "forged")
}

func TestAPublicCAVouchesOnlyForHostsThatThePolicyOwnsOrLists(t *testing.T) {
	w, dir, authority := newMailWorld(t), t.TempDir(), Must(sandbox.NewIdentity("Public CA", nil))
	NoError(t, authority.WritePEM(dir+"/ca.pem", dir+"/ca.key"))
	t.Setenv("SSL_CERT_FILE", dir+"/ca.pem")
	w.StartMailHost("mx.provider.test", "127.0.1.5", 25, func(s *smtp.Server) {
		s.TLSConfig = sandbox.Presenting(Must(sandbox.NewIdentity("mx.provider.test", authority, sandbox.DomainValidated)).TLS())
	})
	// A private root is not made public by being in this machine's trust store.
	private := Must(sandbox.NewIdentity("Private CA", nil))
	NoError(t, private.WritePEM(dir+"/private.pem", dir+"/private.key"))
	t.Setenv("SSL_CERT_DIR", dir)
	w.StartMailHost("mx.partner.test", "127.0.1.6", 25, func(s *smtp.Server) {
		s.TLSConfig = sandbox.Presenting(Must(sandbox.NewIdentity("mx.partner.test", private)).TLS())
	})
	w.Host("private.test", "MX 10 mx.partner.test.")
	// Nor is a public one made private by being left out.
	unknown := Must(sandbox.NewIdentity("New public CA", nil))
	stranger := w.StartMailHost("mx.stranger.test", "127.0.1.7", 25, func(s *smtp.Server) {
		s.TLSConfig = sandbox.Presenting(Must(sandbox.NewIdentity("mx.stranger.test", unknown, sandbox.DomainValidated)).TLS())
	})
	w.Host("unknown.test", "MX 10 mx.stranger.test.")
	outcomes := map[string]string{
		"private.test." + w.Publish("private.test", "application/pkix-cert", private.Certificate.Raw):     "250 ",
		"unknown.test." + w.Publish("unknown.test", "application/pkix-cert", unknown.Certificate.Raw):     "must be listed",
		"provider.test." + w.PublishRules("provider.test", `"tls": {}`):                                   "250 ",
		"listed.test." + w.PublishRules("listed.test", `"tls": {}, "mail": {"mx": ["mx.provider.test"]}`): "250 ",
		"forged.test." + w.PublishRules("forged.test", `"tls": {}`):                                       "must be listed",
		"rooted.test." + w.Publish("rooted.test", "application/pkix-cert", authority.Certificate.Raw):     "must be listed",
	}
	for _, domain := range []string{"provider.test", "listed.test", "forged.test", "rooted.test"} {
		w.Host(domain, "MX 10 mx.provider.test.")
	}
	w.start(t)
	startSinForMail(t, t.TempDir())
	for domain, want := range outcomes {
		Contains(t, Talk(t, "tcp", "127.0.0.1:2424", "LHLO").Send(sender, "a@"+domain, letter), want)
	}
	Equal(t, "MAIL commands at the stranger's host", len(stranger.Senders()), 0)
}

// go-smtp races with itself here, so this runs against the binary.
func TestAbandonedChunksDoNotEndTheProcess(t *testing.T) {
	w := newMailWorld(t)
	to := "a@right.test." + w.pinned("right.test", "mx.right.test")
	w.start(t)
	startSinForMail(t, t.TempDir())
	d := Talk(t, "tcp", "127.0.0.1:2424", "LHLO")
	for range 500 {
		d.Say("MAIL FROM:" + sender + "\r\nRCPT TO:<" + to + ">\r\nBDAT 0\r\nRSET")
		d.Hear()
		d.Hear()
		d.Hear()
	}
	Contains(t, Talk(t, "tcp", "127.0.0.1:2424", "LHLO").Send(sender, to, letter), "250 ")
	Equal(t, "messages", len(w.right.Messages()), 1)
}

func TestTheAccessTableExemptsStrongNamesFromTheDomainCheck(t *testing.T) {
	w := newMailWorld(t)
	to := "a@right.test." + w.pinned("right.test", "mx.right.test")
	w.start(t)
	startSinForMail(t, t.TempDir())
	startPostfix(t, "smtpd_recipient_restrictions = check_recipient_access regexp:/etc/postfix/sin_access, reject_unknown_recipient_domain")
	d := Talk(t, "tcp", relayAddr, "EHLO")
	Contains(t, d.Send(sender, to, letter), "250 ")
	Contains(t, d.Send(sender, "a@nowhere.test", letter), "450 4.1.2")
}
