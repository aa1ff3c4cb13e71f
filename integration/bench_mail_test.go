//go:build peers && linux

package integration

import (
	"crypto/sha256"
	"encoding/base64"
	"fmt"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/strongname/strongname/internal/sandbox"
	. "github.com/strongname/strongname/internal/testkit"
)

const (
	benchMessages = 2000
	mailRounds    = 5
)

// submit uses Postfix's own load generator: 5 kB messages, 10 sessions at a time, each for one message.
func submit(b *testing.B, to string) {
	b.Helper()
	run(b, "smtp-source", "-s", "10", "-m", fmt.Sprint(benchMessages), "-l", "5000", "-f", "sender@home.test", "-t", to, relayAddr)
}

// rate restarts Postfix with other settings, and times the arrival of what load sends.
func rate(b *testing.B, relay *postfix, mx MailHost, settings []string, prepare, load func()) float64 {
	b.Helper()
	Eventually(b, "the queue is empty", func() bool { return relay.queued() == 0 })
	run(b, "postfix", "stop")
	relay.set(settings...)
	relay.start()
	prepare()
	want, began := mx.Accepted()+benchMessages, time.Now()
	load()
	Eventually(b, "all have arrived", func() bool { return mx.Accepted() >= want })
	return benchMessages / time.Since(began).Seconds()
}

// BenchmarkMail is the measurement of docs/performance.md.
func BenchmarkMail(b *testing.B) {
	w := newMailWorld(b)
	strong := "a@right.test." + w.pinned("right.test", "mx.right.test")
	w.start(b)
	startSinForMail(b, b.TempDir())
	pin := strings.ReplaceAll(fmt.Sprintf("% X", sha256.Sum256(w.right.PublicKey())), " ", ":")
	relay := startPostfix(b, "in_flow_delay = 0", "smtp_tls_fingerprint_digest = sha256", "smtp_tls_session_cache_database = btree:/var/lib/postfix/tls",
		"smtp_tls_policy_maps = regexp:/etc/postfix/sin_tls, inline:{ {right.test = fingerprint match="+pin+"} }")
	const milter = "smtpd_milters = inet:127.0.0.1:8891"

	rates := map[string][]float64{}
	for b.Loop() {
		for range mailRounds {
			for _, c := range [][2]string{{"plain mail, no milter", "smtpd_milters ="}, {"plain mail, milter", milter}} {
				rates[c[0]] = append(rates[c[0]], rate(b, relay, w.home, []string{c[1]}, func() {}, func() { submit(b, "a@home.test") }))
			}
			for _, c := range [][3]string{
				{"pinned, Postfix's client", "a@right.test", "no"}, {"pinned, Postfix's client, reusing", "a@right.test", "yes"}, {"pinned, agent", strong, "no"},
			} {
				// The queue is filled first, so that only delivery is timed.
				fill := func() { submit(b, c[1]) }
				release := func() { run(b, "sh", "-c", "postsuper -H ALL && postqueue -f") }
				settings := []string{milter, "smtp_tls_connection_reuse = " + c[2], "smtpd_data_restrictions = check_client_access static:HOLD"}
				rates[c[0]] = append(rates[c[0]], rate(b, relay, w.right, settings, fill, release))
			}
			relay.set("smtpd_data_restrictions =", "smtp_tls_connection_reuse = no")
		}
	}
	of := func(name string) float64 {
		value := median(rates[name], func(r float64) float64 { return r })
		fmt.Fprintf(os.Stdout, "%-36s %4.0f messages/s, of %.0f\n", name, value, rates[name])
		return value
	}
	b.ReportMetric(0, "ns/op")
	b.ReportMetric(of("plain mail, milter")/of("plain mail, no milter"), "milter/none")
	b.ReportMetric(of("pinned, agent")/max(of("pinned, Postfix's client"), of("pinned, Postfix's client, reusing")), "agent/postfix")
}

// BenchmarkLargeMessage reports how far a 50 MB message raises the agent's peak memory.
func BenchmarkLargeMessage(b *testing.B) {
	w, key := newMailWorld(b), Must(sandbox.NewOpenPGPKey("a@right.test", 0))
	strong := "right.test." + w.PublishRules("right.test", fmt.Sprintf(`%s, "mail": {"recipients": {"pgp": {"openpgp": %q}}}`, w.right.PinRule(), base64.StdEncoding.EncodeToString(key.Public())))
	w.Host("right.test", "MX 10 mx.right.test.")
	w.start(b)
	large := letter + strings.Repeat(strings.Repeat("x", 78)+"\r\n", 50<<20/80)
	for b.Loop() {
		for _, local := range []string{"clear", "pgp"} {
			sin := startSinForMail(b, b.TempDir())
			d := Talk(b, "tcp", "127.0.0.1:2424", "LHLO")
			Contains(b, d.Send(sender, local+"@"+strong, letter), "250 ")
			before := sin.peakResidentMB()
			Contains(b, d.Send(sender, local+"@"+strong, large), "250 ")
			b.ReportMetric(sin.peakResidentMB()-before, local+"-extra-MB")
			sin.kill()
		}
	}
	b.ReportMetric(0, "ns/op")
}
