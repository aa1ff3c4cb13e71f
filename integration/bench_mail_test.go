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
	benchMessages = 500
	mailRounds    = 9
)

// submit uses Postfix's own load generator: 5 kB messages, 10 sessions at a time, each for one message.
func submit(b *testing.B, relay, to string) {
	b.Helper()
	run(b, "smtp-source", "-s", "10", "-m", fmt.Sprint(benchMessages), "-l", "5000", "-f", "sender@home.test", "-t", to, relay)
}

// A mailLoad is timed from send until all its messages have arrived.
type mailLoad struct {
	name          string
	prepare, send func()
}

// medianRates lets the loads take turns at going first. The first round only warms up.
func medianRates(b *testing.B, relay *postfix, mx MailHost, loads ...mailLoad) []float64 {
	b.Helper()
	rates := make([][]float64, len(loads))
	for round := range 1 + mailRounds {
		for turn := range loads {
			i := (round + turn) % len(loads)
			Eventually(b, "the queue is empty", func() bool { return relay.queued() == 0 })
			if loads[i].prepare != nil {
				loads[i].prepare()
			}
			want, began := mx.Accepted()+benchMessages, time.Now()
			loads[i].send()
			Eventually(b, "all have arrived", func() bool { return mx.Accepted() >= want })
			rates[i] = append(rates[i], benchMessages/time.Since(began).Seconds())
		}
	}
	medians := make([]float64, len(loads))
	for i, load := range loads {
		medians[i] = median(rates[i][1:], func(rate float64) float64 { return rate })
		fmt.Fprintf(os.Stdout, "%-28s %4.0f messages/s, of %.0f\n", load.name, medians[i], rates[i][1:])
	}
	b.ReportMetric(0, "ns/op")
	return medians
}

// BenchmarkMailMilter is a measurement of docs/reference/performance.md.
func BenchmarkMailMilter(b *testing.B) {
	const withoutMilter, withUnixMilter, socket = "127.0.0.1:2525", "127.0.0.1:2526", "unix:/var/spool/postfix/milter.sock"
	w := newMailWorld(b)
	w.start(b)
	startSinForMail(b, b.TempDir())
	relay := configurePostfix(b, "in_flow_delay = 0")
	startSin(b, b.TempDir(), "--milter", socket)
	run(b, "postconf", "-M", "2525/inet=2525 inet n - n - - smtpd -o smtpd_milters=", "2526/inet=2526 inet n - n - - smtpd -o smtpd_milters="+socket)
	relay.start()
	for b.Loop() {
		rates := medianRates(b, relay, w.home,
			mailLoad{name: "no milter", send: func() { submit(b, withoutMilter, "a@home.test") }},
			mailLoad{name: "milter over TCP", send: func() { submit(b, relayAddr, "a@home.test") }},
			mailLoad{name: "milter over a Unix socket", send: func() { submit(b, withUnixMilter, "a@home.test") }})
		b.ReportMetric(rates[1]/rates[0], "tcp/none")
		b.ReportMetric(rates[2]/rates[0], "unix/none")
	}
}

// BenchmarkMailAgent is a measurement of docs/reference/performance.md.
func BenchmarkMailAgent(b *testing.B) {
	w := newMailWorld(b)
	strong := "a@right.test." + w.pinned("right.test", "mx.right.test")
	w.start(b)
	startSinForMail(b, b.TempDir())
	pin := strings.ReplaceAll(fmt.Sprintf("% X", sha256.Sum256(w.right.PublicKey())), " ", ":")
	relay := configurePostfix(b, "in_flow_delay = 0", "smtpd_data_restrictions = check_client_access static:HOLD",
		"smtp_tls_fingerprint_digest = sha256", "smtp_tls_session_cache_database = btree:/var/lib/postfix/tls",
		"smtp_tls_policy_maps = regexp:/etc/postfix/sin_tls, inline:{ {right.test = fingerprint match="+pin+"} }",
		"transport_maps = regexp:/etc/postfix/sin_transport, inline:{ reusing@right.test=reusing: }")
	run(b, "postconf", "-M", "tlsproxy/unix=tlsproxy unix - - n - 0 tlsproxy", "reusing/unix=reusing unix - - n - - smtp -o smtp_tls_connection_reuse=yes")
	relay.start()
	// The queue is filled first, so that only delivery is timed.
	held := func(name, to string) mailLoad {
		return mailLoad{name, func() { submit(b, relayAddr, to) }, func() { run(b, "sh", "-c", "postsuper -H ALL && postqueue -f") }}
	}
	for b.Loop() {
		rates := medianRates(b, relay, w.right, held("Postfix's client", "a@right.test"), held("the same, reusing sessions", "reusing@right.test"), held("the agent", strong))
		b.ReportMetric(rates[2]/max(rates[0], rates[1]), "agent/postfix")
	}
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
