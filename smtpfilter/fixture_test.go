package smtpfilter

import (
	"bufio"
	"context"
	"fmt"
	"log/slog"
	"net"
	"runtime"
	"strings"
	"testing"

	"github.com/emersion/go-smtp"

	. "github.com/strongname/strongname/internal/testkit"
	"github.com/strongname/strongname/policy"
	"github.com/strongname/strongname/resolver"
)

const (
	sender = "<sender@home.test>"
	letter = "From: sender@home.test\r\nSubject: Hello\r\n\r\nA secret.\r\n"
)

// A fixture is a world with one mail host, and an agent that starts at first use.
type fixture struct {
	World
	t       *testing.T
	mx      MailHost
	log     Log
	options AgentOptions
	agent   *Agent
	addr    string
	hosts   int
}

func newFixture(t *testing.T, edits ...func(*smtp.Server)) *fixture {
	t.Helper()
	f := &fixture{World: NewWorld(t), t: t}
	f.mx = f.StartMailHost("mx.test", "127.0.0.1", 0, edits...)
	forwarder := Must(resolver.NewForwarder(resolver.ForwarderOptions{Upstreams: []resolver.Upstream{Must(resolver.ParseUpstream(f.DNS.Addr.String()))}}))
	checker := Must(policy.NewChecker(policy.Options{DNS: forwarder, StateDir: t.TempDir(), AllowPrivate: true}))
	t.Cleanup(func() { _ = checker.Close() })
	f.options = AgentOptions{
		Checker: checker, DNS: forwarder, Hostname: "relay.test", AllowPrivate: true, Port: f.mx.Addr.Port(),
		Logger: slog.New(slog.NewTextHandler(&f.log, nil)),
	}
	return f
}

func (f *fixture) nextIP() string {
	if runtime.GOOS != "linux" {
		f.t.Skip("more than one loopback address is needed")
	}
	f.hosts++
	return fmt.Sprintf("127.0.1.%d", f.hosts)
}

func (f *fixture) anotherHost(name string, edits ...func(*smtp.Server)) MailHost {
	return f.StartMailHost(name, f.nextIP(), f.mx.Addr.Port(), edits...)
}

// scriptedHost greets, then answers each line with what reply returns, or hangs up for "".
func (f *fixture) scriptedHost(name, greeting string, reply func(line string) string) {
	ip := f.nextIP()
	listener := Must(net.Listen("tcp", fmt.Sprintf("%s:%d", ip, f.mx.Addr.Port())))
	f.t.Cleanup(func() { _ = listener.Close() })
	f.Host(name, "A "+ip)
	go func() {
		for conn, err := listener.Accept(); err == nil; conn, err = listener.Accept() {
			go converse(conn, greeting, reply)
		}
	}()
}

func converse(conn net.Conn, greeting string, reply func(string) string) {
	defer conn.Close()
	fmt.Fprint(conn, greeting)
	inData := false
	for lines := bufio.NewScanner(conn); lines.Scan(); {
		if inData && lines.Text() != "." {
			continue
		}
		text := reply(lines.Text())
		if text == "" {
			return
		}
		inData = strings.HasPrefix(text, "354")
		fmt.Fprint(conn, text+"\r\n")
	}
}

// plainly answers as a server with no extensions, except to commands that begin as a key does.
func plainly(special map[string]string) func(string) string {
	return func(line string) string {
		for start, reply := range special {
			if strings.HasPrefix(line, start) {
				return reply
			}
		}
		if line == "DATA" {
			return "354 Go on"
		}
		return "250 OK"
	}
}

// domain publishes rules, gives the domain these MX hosts in order, and returns its compatible name.
func (f *fixture) domain(domain, members string, mx ...string) string {
	label := f.PublishRules(domain, members)
	for i, host := range mx {
		f.Host(domain, fmt.Sprintf("MX %d %s.", 10+i, host))
	}
	return label + "." + domain
}

func (f *fixture) listen(serve func(net.Listener) error) string {
	listener := Must(net.Listen("tcp", "127.0.0.1:0"))
	go serve(listener) //nolint:errcheck // it ends with the test
	return listener.Addr().String()
}

func (f *fixture) talk() Dialogue {
	if f.agent == nil {
		f.agent = Must(NewAgent(f.options))
		f.t.Cleanup(func() { _ = f.agent.Shutdown(context.Background()) })
		f.addr = f.listen(f.agent.ServeLMTP)
	}
	return Talk(f.t, "tcp", f.addr, "LHLO")
}

// expect sends a letter, and checks how the reply begins and what else it holds.
func (f *fixture) expect(to, start string, parts ...string) {
	f.t.Helper()
	f.expectOf(sender, to, letter, start, parts...)
}

func (f *fixture) expectOf(from, to, message, start string, parts ...string) {
	f.t.Helper()
	reply := f.talk().Send(from, to, message)
	if !strings.HasPrefix(reply, start) {
		f.t.Errorf("%s: got %q, want %q", to, reply, start)
	}
	Contains(f.t, reply, parts...)
}

func (f *fixture) lastMessage() string {
	f.t.Helper()
	messages := f.mx.Messages()
	if len(messages) == 0 {
		f.t.Fatal("no message has arrived")
	}
	return string(messages[len(messages)-1].Data)
}
