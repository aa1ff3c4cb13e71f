//go:build peers && linux

package integration

import (
	"context"
	"crypto/rand"
	"encoding/base64"
	"fmt"
	"io"
	"net"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/emersion/go-smtp"
	"github.com/miekg/dns"

	"github.com/strongname/strongname/internal/sandbox"
	. "github.com/strongname/strongname/internal/testkit"
	"github.com/strongname/strongname/internal/testkit/authkit"
	"github.com/strongname/strongname/udf"
	"github.com/strongname/strongname/udf/locator"
)

// A name has room for this many labels of the least precision that an authority may have.
const labelsThatFit, leastPrecision = 8, 100

// strangersIP is outside mynetworks. It also keeps a late reply to a stranger from the next user of its port.
var strangersIP = net.IPv4(127, 9, 9, 9)

// madeUpName returns a compatible name with fingerprints that nobody has published.
func madeUpName(labels int, domain string) string {
	for range labels {
		domain = sandbox.Label(Fingerprint([]byte(rand.Text()), leastPrecision)) + "." + domain
	}
	return domain
}

// publishAuthorities returns a compatible name with new authorities, which the domain serves with their rules.
func publishAuthorities(w World, count int, domain string) (name string) {
	name = domain
	for range count {
		authority := authkit.NewAuthority()
		fingerprint := Must(sandbox.Fingerprint("application/vnd.sin.authority", authority.Document()).Truncate(leastPrecision))
		name = w.Serve(domain, fingerprint, authority.Document()) + "." + name
		update := authority.Sign(NumberedRules(domain, 1, time.Hour), 0, 1)
		Must(0, os.WriteFile(publishedFile(w, domain, fingerprint)+".current", update, 0o600))
	}
	return name
}

func publishedFile(w World, domain string, fingerprint udf.UDF) string {
	identifier := Must(locator.Identifier(fingerprint, locator.IdentifierType))
	return filepath.Join(w.WebRoot, "policy."+domain, locator.WellKnownPath, identifier.String())
}

// askAsStranger returns the reply as text, or "" if none came.
func askAsStranger(ctx context.Context, resolver, name string) string {
	client := dns.Client{Timeout: 5 * time.Second, Dialer: &net.Dialer{LocalAddr: &net.UDPAddr{IP: strangersIP}}}
	conn, err := client.Dial(resolver)
	if err != nil {
		return ""
	}
	defer closeWith(ctx, conn)()
	reply, _, err := client.ExchangeWithConn(new(dns.Msg).SetQuestion(name+".", dns.TypeA).SetEdns0(1232, false), conn)
	if err != nil {
		return ""
	}
	return reply.String()
}

// sendAsStranger sends a message with a From address at the author's domain.
func sendAsStranger(ctx context.Context, relay, to, author string) error {
	dialer := net.Dialer{LocalAddr: &net.TCPAddr{IP: strangersIP}}
	conn, err := dialer.DialContext(ctx, "tcp", relay)
	if err != nil {
		return err
	}
	defer closeWith(ctx, conn)()
	return smtp.NewClient(conn).SendMail("", []string{"a@" + to}, strings.NewReader("From: a@"+author+"\r\n\r\nHello.\r\n"))
}

// closeWith closes a connection when ctx ends, or earlier when closeNow is called.
func closeWith(ctx context.Context, conn io.Closer) (closeNow func()) {
	ctx, cancel := context.WithCancel(ctx)
	context.AfterFunc(ctx, func() { _ = conn.Close() })
	return cancel
}

// encryptingName publishes a policy with only an OpenPGP key, so best effort would reach the same host in clear.
func encryptingName(w mailWorld) (string, sandbox.OpenPGPKey) {
	key := Must(sandbox.NewOpenPGPKey("a@right.test", 0))
	rules := fmt.Sprintf(`"mail": {"recipients": {"*": {"openpgp": %q}}}`, base64.StdEncoding.EncodeToString(key.Public()))
	name := w.PublishRules("right.test", rules) + ".right.test"
	w.Host("right.test", "MX 10 mx.right.test.")
	w.Host(name, "MX 10 mx.right.test.")
	return name, key
}

func expectOnlyEncrypted(t *testing.T, mx MailHost, key sandbox.OpenPGPKey) {
	t.Helper()
	Eventually(t, "it arrives", func() bool { return mx.Accepted() > 0 })
	for _, message := range mx.Messages() {
		Lacks(t, string(message.Data), "A secret")
		plain, _ := key.Decrypt(message.Data) // without it, the text is missing
		Contains(t, string(plain), "A secret")
	}
}

func TestQueriesForMadeUpNamesDoNotTripThePublishersLimitForMail(t *testing.T) {
	w := newMailWorld(t)
	name, key := encryptingName(w)
	startNSD(t, w.Zone.Text())
	web := startNginxWith(t, w.WebRoot, "limit_req_zone $binary_remote_addr zone=all:1m rate=10r/s;", "limit_req zone=all burst=20 nodelay;")
	startSinForMail(t, t.TempDir())
	relay := startPostfix(t)
	d := Talk(t, "tcp", relayAddr, "EHLO")

	var asking sync.WaitGroup
	for range 60 {
		asking.Go(func() { askAsStranger(t.Context(), "127.0.0.1:53", madeUpName(1, "right.test")) })
	}
	asking.Wait()
	Contains(t, d.Send(sender, "a@"+name, letter), "250 ")

	Contains(t, web.log(), "No such file") // so the queries did reach the publisher
	relay.awaitStatus("a@"+name, "status=sent")
	expectOnlyEncrypted(t, w.right, key)
}

func TestFirstContactMailWaitsWhileThePublisherSaysTryLater(t *testing.T) {
	for _, status := range []string{"503", "429"} {
		t.Run(status, func(t *testing.T) {
			w := newMailWorld(t)
			name, key := encryptingName(w)
			startNSD(t, w.Zone.Text())
			overloaded := writeFile(t, t.TempDir(), "overloaded", "")
			startNginx(t, w.WebRoot, fmt.Sprintf("add_header Retry-After 1 always; if (-f %s) { return %s; }", overloaded, status))
			startSinForMail(t, t.TempDir())
			relay := startPostfix(t)

			Contains(t, Talk(t, "tcp", relayAddr, "EHLO").Send(sender, "a@"+name, letter), "451 4.7.5", status)
			sendmail(t, letter, "b@"+name)
			relay.awaitStatus("b@"+name, "dsn=4.7.5", "status=deferred")
			Equal(t, "MAIL commands", len(w.right.Senders()), 0)

			NoError(t, os.Remove(overloaded))
			Eventually(t, "the queue is empty", func() bool {
				run(t, "postqueue", "-f")
				time.Sleep(time.Second / 2)
				return relay.queued() == 0
			})
			expectOnlyEncrypted(t, w.right, key)
		})
	}
}

func TestAnOutsidersAuthorityNamesLeaveNothingInOutgoingMailsState(t *testing.T) {
	w, state := newMailWorld(t), t.TempDir()
	authors := []string{publishAuthorities(w.World, 1, "outsider.test"), publishAuthorities(w.World, labelsThatFit, "outsider.test")}
	recipient := "a@" + publishAuthorities(w.World, 1, "right.test")
	w.Host("right.test", "MX 10 mx.right.test.")
	w.start(t)
	startSinForMail(t, state)
	relay := startPostfix(t, "relay_domains = home.test")
	stored := func(pattern string) int { return len(Must(filepath.Glob(filepath.Join(state, "v1", pattern)))) }

	for i, author := range authors {
		NoError(t, sendAsStranger(t.Context(), relayAddr, "home.test", author))
		Eventually(t, "it arrives", func() bool { return w.home.Accepted() > i })
	}
	Contains(t, string(w.home.Messages()[0].Data), "dkim=none", "the policy lists no DKIM key") // so the name was verified
	// Nor can the outsider have a recipient looked up, since it may not relay.
	ErrorContains(t, sendAsStranger(t.Context(), relayAddr, authors[0], "outsider.test"), "Relay access denied")
	Equal(t, "entries in v1/mail", stored("mail/*"), 0)
	Equal(t, "incoming mail has the outsider's documents", stored("incoming/outsider.test/*") > 0, true)

	Contains(t, Talk(t, "tcp", relayAddr, "EHLO").Send(sender, recipient, letter), "250 ")
	relay.awaitStatus(recipient, "status=sent")
	Equal(t, "outgoing mail's documents", stored("mail/right.test/*"), 1)
}
