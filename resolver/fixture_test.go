package resolver

import (
	"context"
	"fmt"
	"net/netip"
	"runtime/debug"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/strongname/strongname/internal/sandbox"
	. "github.com/strongname/strongname/internal/testkit"
	"github.com/strongname/strongname/policy"
	"github.com/strongname/strongname/resolver/internal/cache"
	"github.com/strongname/strongname/resolver/internal/dnswire"
)

// What the packages beneath do, in tries, seconds and bytes.
const (
	triesPerUpstream = 2
	probeInterval    = 5
	maxStaleAge      = 24 * 60 * 60
	entryOverhead    = 160
)

var anyLoopbackPort = netip.MustParseAddrPort("127.0.0.1:0")

// A fixture is a world and a server in it, whose cache clock stands still.
type fixture struct {
	World
	t        testing.TB
	server   *Server
	addr     string
	clock    atomic.Int64
	settings settings
	// panicWithin names a function in which reading the clock panics.
	panicWithin atomic.Pointer[string]
}

type settings struct {
	Options
	ForwarderOptions
}

func newFixture(t testing.TB, edits ...func(*settings)) *fixture {
	t.Helper()
	f := &fixture{World: NewWorld(t), t: t}
	s := settings{Options{Addrs: []netip.AddrPort{anyLoopbackPort}}, ForwarderOptions{Upstreams: []Upstream{udpUpstream(f.DNS.Addr)}}}
	for _, edit := range edits {
		edit(&s)
	}
	s.Forwarder = Must(NewForwarder(s.ForwarderOptions))
	f.clock.Store(time.Now().Unix())
	s.Forwarder.now = f.now
	s.Checker = Must(policy.NewChecker(policy.Options{DNS: s.Forwarder, StateDir: t.TempDir(), AllowPrivate: true}))
	f.server = Must(startServer(s.Options)) // Listen would add a loop check to the queries that tests count
	f.addr, f.settings = f.server.Addrs()[0].String(), s
	t.Cleanup(func() {
		_ = s.Checker.Close()
		_ = f.server.Shutdown(context.Background())
		s.Forwarder.Close()
	})
	return f
}

func (f *fixture) now() cache.UnixTime {
	if within := f.panicWithin.Load(); within != nil && strings.Contains(string(debug.Stack()), *within) {
		panic("boom")
	}
	return cache.UnixTime(f.clock.Load())
}

func udpUpstream(addr netip.AddrPort) Upstream { return Must(ParseUpstream(addr.String())) }

func upstreams(addrs ...netip.AddrPort) func(*settings) {
	return func(s *settings) {
		s.Upstreams = nil
		for _, addr := range addrs {
			s.Upstreams = append(s.Upstreams, udpUpstream(addr))
		}
	}
}

// A mock is an upstream that counts its queries.
type mock struct {
	addr    netip.AddrPort
	queries atomic.Int32
}

func newMock(t testing.TB, reply func(query *dns.Msg) *dns.Msg) *mock {
	m := new(mock)
	server := Must(sandbox.ServeDNS(func(query *dns.Msg) *dns.Msg {
		if strings.HasPrefix(query.Question[0].Name, "sin-loop-check.") {
			return nil
		}
		m.queries.Add(1)
		return reply(query)
	}))
	t.Cleanup(server.Close)
	m.addr = server.Addr
	return m
}

// replyWith takes records with "@" for the name asked. SOAs go to the authority section.
func replyWith(rcode int, lines ...string) func(*dns.Msg) *dns.Msg {
	return func(query *dns.Msg) *dns.Msg {
		reply := new(dns.Msg).SetRcode(query, rcode)
		for _, line := range lines {
			if rr := Must(dns.NewRR(strings.ReplaceAll(line, "@", query.Question[0].Name))); rr.Header().Rrtype == dns.TypeSOA {
				reply.Ns = append(reply.Ns, rr)
			} else {
				reply.Answer = append(reply.Answer, rr)
			}
		}
		return reply
	}
}

// question is what dig sends: EDNS and AD.
func question(owner string, rrType uint16) *dns.Msg {
	query := new(dns.Msg).SetQuestion(dns.Fqdn(owner), rrType).SetEdns0(dnswire.EDNSSize, false)
	query.AuthenticatedData = true
	return query
}

func (f *fixture) send(network string, query *dns.Msg) *dns.Msg {
	client := dns.Client{Net: network, Timeout: 30 * time.Second}
	reply, _, err := client.Exchange(query, f.addr)
	if err != nil {
		f.t.Errorf("%v over %s: %v", query.Question, network, err)
		return new(dns.Msg)
	}
	return reply
}

func (f *fixture) ask(owner string, rrType uint16) *dns.Msg {
	return f.send("udp", question(owner, rrType))
}

// expect compares a reply's summary, and returns the reply.
func (f *fixture) expect(owner string, rrType uint16, want string, reasonParts ...string) *dns.Msg {
	f.t.Helper()
	reply := f.ask(owner, rrType)
	Equal(f.t, owner+" "+dns.Type(rrType).String(), summary(reply), want)
	if len(reasonParts) > 0 {
		Contains(f.t, fmt.Sprint(dnswire.ReasonIn(reply)), reasonParts...)
	}
	return reply
}

// summary gives the rcode, the notable flags and the answers, with "@" for the name asked.
func summary(reply *dns.Msg) string {
	text := dns.RcodeToString[reply.Rcode]
	for flag, set := range []bool{reply.Authoritative, reply.Truncated, reply.AuthenticatedData} {
		if set {
			text += []string{" aa", " tc", " ad"}[flag]
		}
	}
	for _, rr := range reply.Answer {
		fields := strings.Fields(rr.String())
		if fields[0] == reply.Question[0].Name {
			fields[0] = "@"
		}
		text += fmt.Sprintf("; %s %s %s", fields[0], fields[1], strings.Join(fields[3:], " "))
	}
	return text
}

func (f *fixture) dial(network string) *dns.Conn {
	conn := Must(dns.Dial(network, f.addr))
	conn.UDPSize = dns.MaxMsgSize
	NoError(f.t, conn.SetDeadline(time.Now().Add(60*time.Second)))
	f.t.Cleanup(func() { _ = conn.Close() })
	return conn
}
