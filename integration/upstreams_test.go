//go:build peers && linux

package integration

import (
	"context"
	"crypto/tls"
	"fmt"
	"io"
	"net"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/miekg/dns"
	"github.com/quic-go/quic-go"

	"github.com/strongname/strongname/internal/sandbox"
	. "github.com/strongname/strongname/internal/testkit"
)

// credentials are those of dns.test, under a private CA.
type credentials struct {
	*sandbox.Identity
	certificate, key, ca string
}

func newCredentials(t testing.TB) (c credentials) {
	root, ca, _ := savedIdentity(t, "root.test", nil)
	c.Identity, c.certificate, c.key = savedIdentity(t, "dns.test", root)
	c.ca = ca
	return c
}

// An encryptedServer forwards to NSD from its protocol's usual port, and closes
// a connection that has been idle for about a second.
type encryptedServer struct {
	name, scheme string
	start        func(t testing.TB, c credentials) (stop func())
}

var encryptedServers = []encryptedServer{
	{"Unbound over TLS", "tls", startEncryptedUnbound},
	{"Unbound over HTTPS", "https", startEncryptedUnbound},
	{"dnsdist over TLS", "tls", startEncryptedDnsdist},
	{"dnsdist over HTTPS", "https", startEncryptedDnsdist},
	{"quic-go", "quic", startQUICServer},
}

func startEncryptedUnbound(t testing.TB, c credentials) func() {
	return startUnbound(t, "interface: 127.0.0.1@853", "interface: 127.0.0.1@443", "tcp-idle-timeout: 1000",
		"tls-service-pem: "+c.certificate, "tls-service-key: "+c.key).kill
}

func startEncryptedDnsdist(t testing.TB, c credentials) func() {
	config := writeFile(t, t.TempDir(), "dnsdist.conf", `setLocal("127.0.0.1:5402")
addTLSLocal("127.0.0.1:853", %[1]q, %[2]q)
addDOHLocal("127.0.0.1:443", %[1]q, %[2]q, "/dns-query", {idleTimeout=1})
setTCPRecvTimeout(1)
newServer({address=%[3]q}):setUp()
setSecurityPollSuffix("")
`, c.certificate, c.key, nsdAddr)
	return start(t, "dnsdist", "--supervised", "--disable-syslog", "-C", config).awaitDNS("127.0.0.1:5402").kill
}

// startQUICServer shares no code of ours with the client. Debian has no such server.
func startQUICServer(t testing.TB, c credentials) func() {
	socket := Must(net.ListenPacket("udp", "127.0.0.1:853"))
	transport := &quic.Transport{Conn: socket}
	listener := Must(transport.Listen(&tls.Config{Certificates: []tls.Certificate{c.TLS()}, NextProtos: []string{"doq"}}, &quic.Config{MaxIdleTimeout: time.Second}))
	stop := sync.OnceFunc(func() {
		_ = socket.Close() // first, so that no goodbye is sent
		_ = transport.Close()
	})
	t.Cleanup(stop)
	ctx := t.Context()
	go func() {
		for conn, err := listener.Accept(ctx); err == nil; conn, err = listener.Accept(ctx) {
			go serveQUIC(ctx, conn)
		}
	}()
	return stop
}

func serveQUIC(ctx context.Context, conn *quic.Conn) {
	for stream, err := conn.AcceptStream(ctx); err == nil; stream, err = conn.AcceptStream(ctx) {
		go func(stream *quic.Stream) {
			defer stream.Close()
			frame, err := io.ReadAll(stream)
			if err != nil {
				return
			}
			var query dns.Msg
			if len(frame) < 2 || int(frame[0])<<8|int(frame[1]) != len(frame)-2 || query.Unpack(frame[2:]) != nil || query.Id != 0 {
				_ = conn.CloseWithError(2, "protocol error") // RFC 9250 section 4.3.3
				return
			}
			if reply, _, err := (&dns.Client{Net: "tcp", Timeout: 30 * time.Second}).ExchangeContext(ctx, &query, nsdAddr); err == nil {
				wire := Must(reply.Pack())
				_, _ = stream.Write(append([]byte{byte(len(wire) >> 8), byte(len(wire))}, wire...))
			}
		}(stream)
	}
}

func startSinWithUpstream(t testing.TB, upstream string) *process {
	t.Helper()
	return start(t, sinBinary, "serve", "--state", t.TempDir(), "--allow-private", "--upstream", upstream).awaitLog("serving ")
}

// upstreamPorts returns the local end of each of a process's connections to an encrypted server.
func upstreamPorts(t *testing.T, p *process) (ports []string) {
	for line := range strings.Lines(run(t, "ss", "-Htunp", "state", "established", "( dport = :853 or dport = :443 )")) {
		if strings.Contains(line, fmt.Sprintf("pid=%d,", p.cmd.Process.Pid)) {
			ports = append(ports, regexp.MustCompile(`127\.0\.0\.1:\d+`).FindString(line))
		}
	}
	return ports
}

func askForManyNamesAtOnce(t *testing.T, count int) {
	var group sync.WaitGroup
	for i := range count {
		group.Go(func() {
			name := fmt.Sprintf("n%d.many.test.", i)
			reply, _, err := (&dns.Client{Timeout: 30 * time.Second}).Exchange(new(dns.Msg).SetQuestion(name, dns.TypeA), sinAddr)
			if err != nil || len(reply.Answer) != 1 || !strings.HasSuffix(reply.Answer[0].String(), fmt.Sprintf("\t192.0.2.%d", i)) {
				t.Errorf("%s: %v %v", name, reply, err)
			}
		})
	}
	group.Wait()
}

func TestEncryptedUpstreamsAnswerReuseAndRecover(t *testing.T) {
	const many = 150 // more than a server takes at a time on one connection
	w, c := NewWorld(t), newCredentials(t)
	label := w.PublishRules("example.test", "")
	w.Host("www.example.test", "A 127.0.0.10")
	NoError(t, w.Zone.Add("*.wild.test. A 127.0.0.11", "large.test. TXT"+strings.Repeat(" "+strings.Repeat("y", 255), 12)))
	for i := range many {
		NoError(t, w.Zone.Add(fmt.Sprintf("n%d.many.test. A 192.0.2.%[1]d", i)))
	}
	startNSD(t, w.Zone.Text())
	for _, server := range encryptedServers {
		t.Run(server.name, func(t *testing.T) {
			stop := server.start(t, c)
			// Nothing listens on the first address.
			sin := startSinWithUpstream(t, server.scheme+"://dns.test#127.0.0.2#127.0.0.1#ca="+c.ca)
			Equal(t, "a strong name", outcome(dig(t, "www.example.test."+label)), "NOERROR 127.0.0.10")
			Equal(t, "a denial", outcome(dig(t, "missing.test")), "NXDOMAIN")
			Equal(t, "a large answer", strings.Count(outcome(dig(t, "large.test", "TXT")), "y"), 12*255)
			askForManyNamesAtOnce(t, many)

			// On a busy machine the server's timeout may come between two queries.
			round := 0
			Eventually(t, "queries in a row use one connection", func() bool {
				before := upstreamPorts(t, sin)
				for range 2 {
					round++
					Equal(t, "in a row", outcome(dig(t, fmt.Sprintf("r%d.wild.test", round))), "NOERROR 127.0.0.11")
				}
				return len(before) == 1 && fmt.Sprint(upstreamPorts(t, sin)) == fmt.Sprint(before)
			})

			if server.scheme != "quic" { // where both ends time out, and say nothing
				Eventually(t, "the server closes the idle connection", func() bool { return len(upstreamPorts(t, sin)) == 0 })
				Equal(t, "after the server's timeout", outcome(dig(t, "idle.wild.test")), "NOERROR 127.0.0.11")
			}
			stop()
			server.start(t, c)
			Equal(t, "after the server's restart", outcome(dig(t, "restart.wild.test")), "NOERROR 127.0.0.11")
		})
	}
}

func TestUpstreamThatFailsItsCheckGivesSERVFAILAndNothingGoesInClearText(t *testing.T) {
	zone, c, other := sandbox.NewZone(), newCredentials(t), newCredentials(t)
	NoError(t, zone.Add("www.test. A 127.0.0.10"))
	startNSD(t, zone.Text())
	// Where resolv.conf points, and where a fall to clear text would go.
	startSin(t, t.TempDir(), "--dns", "127.0.0.1:53")
	pin := strings.TrimSpace(run(t, "sin", "ni", "make", "--key", c.certificate))
	for _, server := range encryptedServers {
		t.Run(server.name, func(t *testing.T) {
			server.start(t, c)
			for options, refusal := range map[string]string{
				"#pin=" + pin:              "",
				"#pin=" + other.Pin():      "matches no pin",
				"#dns.test":                "unknown authority",
				"#dns.test#ca=" + other.ca: "unknown authority",
				"#other.test#ca=" + c.ca:   "not other.test",
			} {
				sin := startSinWithUpstream(t, server.scheme+"://127.0.0.1"+options)
				if output := dig(t, "www.test"); refusal == "" {
					Equal(t, options, outcome(output), "NOERROR 127.0.0.10")
				} else {
					Equal(t, options, outcome(output), "SERVFAIL")
					Contains(t, output, refusal)
					sin.awaitLog(refusal)
				}
				sin.kill()
			}
		})
	}
}

func TestPublicCAsAreThoseOfTheSystemAndNoProxyIsUsed(t *testing.T) {
	zone, c := sandbox.NewZone(), newCredentials(t)
	NoError(t, zone.Add("www.test. A 127.0.0.10"))
	startNSD(t, zone.Text())
	startEncryptedUnbound(t, c)
	overlay(t, "/etc/ssl/certs")
	NoError(t, os.WriteFile(filepath.Join("/etc/ssl/certs", "ca-certificates.crt"), Must(os.ReadFile(c.ca)), 0o644))
	t.Setenv("SSL_CERT_FILE", "")
	t.Setenv("HTTPS_PROXY", "http://127.0.0.1:1")
	startSinWithUpstream(t, "https://dns.test/dns-query#127.0.0.1")
	Equal(t, "reply", outcome(dig(t, "www.test")), "NOERROR 127.0.0.10")
}
