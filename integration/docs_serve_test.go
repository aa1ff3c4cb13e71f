//go:build peers && linux

package integration

import (
	"crypto/tls"
	"net"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"

	"github.com/miekg/dns"

	. "github.com/strongname/strongname/internal/testkit"
)

// A manualUpstream is the server that the manual's examples name, on this
// namespace's loopback interface. It answers every question with its own address.
type manualUpstream struct{ asked atomic.Int32 }

func serveAsUpstream(t *testing.T, ip string, server *dns.Server) *manualUpstream {
	upstream, started := new(manualUpstream), make(chan struct{})
	server.NotifyStartedFunc = func() { close(started) }
	server.Handler = dns.HandlerFunc(func(w dns.ResponseWriter, query *dns.Msg) {
		reply := new(dns.Msg).SetReply(query)
		if question := query.Question[0]; question.Qtype == dns.TypeA {
			upstream.asked.Add(1)
			reply.Answer = []dns.RR{Must(dns.NewRR(question.Name + " 300 A " + ip))}
		}
		reply.RecursionAvailable = true
		_ = w.WriteMsg(reply)
	})
	go func() { _ = server.ActivateAndServe() }()
	<-started
	t.Cleanup(func() { _ = server.Shutdown() })
	return upstream
}

func startManualUpstream(t *testing.T, ip string) *manualUpstream {
	holdAddress(t, ip)
	return serveAsUpstream(t, ip, &dns.Server{PacketConn: Must(net.ListenPacket("udp", ip+":53"))})
}

// startTyped starts a server by a line of the manual, in the surroundings that runConsole gives.
func startTyped(t *testing.T, dir, line string) *process {
	t.Helper()
	return start(t, "bash", "-c", "cd "+dir+"; export XDG_STATE_HOME=$PWD; exec "+line).awaitLog("serving ")
}

func TestTheResolverExamplesOfTheManual(t *testing.T) {
	dir, usual, routed := t.TempDir(), startManualUpstream(t, "192.0.2.53"), startManualUpstream(t, "10.0.0.53")
	lines := strings.Split(strings.TrimSpace(ManualBlock("docs/reference/resolver.md", "sin flush corp.example")), "\n")
	if len(lines) != 3 {
		t.Fatalf("the block has %d commands, and this test runs 3", len(lines))
	}
	server := startTyped(t, dir, lines[0])
	for _, at := range []string{"@127.0.0.1", "@::1"} {
		Equal(t, at, outcome(dig(t, at, "-p", "53", "www.example")), "NOERROR 192.0.2.53")
	}
	Equal(t, "exit status", server.stop(syscall.SIGTERM), 0)

	config := writeFile(t, dir, "sin.toml", "upstream = ['192.0.2.53']\n%s", ManualBlock("docs/guides/resolver.md", "[[route]]"))
	startTyped(t, dir, strings.Replace(lines[1], "/etc/sin/sin.toml", config, 1))
	askBoth := func() {
		Equal(t, "routed", outcome(dig(t, "www.corp.example")), "NOERROR 10.0.0.53")
		Equal(t, "not routed", outcome(dig(t, "www.example")), "NOERROR 192.0.2.53")
	}
	askBoth()
	before := [2]int32{usual.asked.Load(), routed.asked.Load()}
	runConsole(t, dir, "$ "+lines[2]+"\nanswers forgotten: 1")
	askBoth()
	Equal(t, "questions after the flush", [2]int32{usual.asked.Load(), routed.asked.Load()}, [2]int32{before[0], before[1] + 1})
}

func TestThePinningExampleOfTheManual(t *testing.T) {
	const ip = "192.0.2.53"
	holdAddress(t, ip)
	shown, certificate, _ := savedIdentity(t, "dns.test", nil)
	_, other, _ := savedIdentity(t, "dns.test", nil)
	serveAsUpstream(t, ip, &dns.Server{Listener: Must(tls.Listen("tcp", ip+":853", &tls.Config{Certificates: []tls.Certificate{shown.TLS()}}))})
	refusal, _, _ := strings.Cut(ManualBlock("docs/reference/upstreams.md", "; EDE: 23"), "…")
	for pinned, want := range map[string]string{certificate: "300\tIN\tA\t" + ip, other: refusal} {
		dir := t.TempDir()
		NoError(t, os.Symlink(pinned, filepath.Join(dir, "server.pem")))
		server := startTyped(t, dir, ManualBlock("docs/reference/upstreams.md", "#pin=$("))
		Contains(t, dig(t, "www.example"), want)
		server.kill()
	}
}

func TestTheValidationSettingsOfTheManual(t *testing.T) {
	startManualUpstream(t, "192.0.2.53") // which signs nothing
	dir := t.TempDir()
	writeFile(t, dir, "sin.toml", "%s", ManualBlock("docs/reference/dnssec.md", `dnssec = "validate"`))
	startTyped(t, dir, "sin serve --config sin.toml --upstream 192.0.2.53")
	for name, want := range map[string]string{"nas.lan": "NOERROR 192.0.2.53", "www.corp.example.com": "NOERROR 192.0.2.53", "www.example.com": "SERVFAIL"} {
		Equal(t, name, outcome(dig(t, name)), want)
	}
}

func TestTheFirstMailStepsOfTheManual(t *testing.T) {
	const withoutSystemd = "sin serve --lmtp 127.0.0.1:2424 --milter 127.0.0.1:8891 --report-only"
	Contains(t, Prose("docs/guides/postmaster.md"), withoutSystemd)
	startTyped(t, t.TempDir(), withoutSystemd).awaitLog("serving milter").awaitLog("serving lmtp")
	Contains(t, Talk(t, "tcp", "127.0.0.1:2424", "LHLO").Send(sender, "test@example.com.mm--test", letter), "550 5.1.3")
}
