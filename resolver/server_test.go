package resolver

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/netip"
	"os"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/miekg/dns"

	. "github.com/strongname/strongname/internal/testkit"
	"github.com/strongname/strongname/resolver/internal/dnswire"
)

func TestUDPAndTCPOnIPv4AndIPv6(t *testing.T) {
	probe, err := net.ListenTCP("tcp6", &net.TCPAddr{IP: net.IPv6loopback})
	if err != nil && os.Getenv("CI") == "" {
		t.Skip("this host has no IPv6 loopback")
	}
	NoError(t, errors.Join(err, probe.Close()))
	f := newFixture(t, func(s *settings) { s.Addrs = append(s.Addrs, netip.MustParseAddrPort("[::1]:0")) })
	for i, addr := range f.server.Addrs() {
		f.addr = addr.String()
		for _, network := range []string{"udp", "tcp"} {
			owner := fmt.Sprintf("%s%d.test", network, i)
			f.Host(owner, "AAAA ::1")
			for range 2 { // a miss, then a hit
				Equal(t, f.addr+" "+network, summary(f.send(network, question(owner, dns.TypeAAAA))), "NOERROR; @ 300 AAAA ::1")
			}
		}
	}
}

func TestEveryClientOfABurstGetsItsOwnReply(t *testing.T) {
	const names = 40
	f := newFixture(t)
	for i := range names {
		f.Host(fmt.Sprintf("h%d.test", i), fmt.Sprintf("A 127.0.0.%d", i))
	}
	var clients sync.WaitGroup
	for _, network := range []string{"udp", "udp", "udp", "udp", "udp", "udp", "tcp", "tcp"} {
		conn := f.dial(network)
		clients.Go(func() {
			for range 10 { // more than miekg/dns's own server would take on one connection
				for i := range names {
					query := question(fmt.Sprintf("h%d.test", i), dns.TypeA)
					query.Id = uint16(i)
					Equal(t, "write", conn.WriteMsg(query), nil)
				}
				for range names {
					reply := Must(conn.ReadMsg())
					Equal(t, "reply", summary(reply), fmt.Sprintf("NOERROR; @ 300 A 127.0.0.%d", reply.Id))
				}
			}
		})
	}
	clients.Wait()
}

func TestOnlyLoopbackAndListedClientsAreServed(t *testing.T) {
	f := newFixture(t, func(s *settings) {
		s.AllowClients = []netip.Prefix{netip.MustParsePrefix("192.0.2.0/25"), netip.MustParsePrefix("fe80::/10")}
	})
	for client, want := range map[string]bool{
		"127.9.9.9": true, "::1": true, "192.0.2.1": true, "::ffff:192.0.2.1": true, "fe80::1%eth0": true,
		"192.0.2.200": false, "10.0.0.1": false, "2001:db8::1": false,
	} {
		Equal(t, client, f.server.settings.Load().kindOf(netip.MustParseAddr(client)) != unlistedClient, want)
	}
	f.Host("a.test", "A 127.0.0.1")
	f.ask("a.test", dns.TypeA)
	wire, _ := (&handler{server: f.server}).handle(Must(question("a.test", dns.TypeA).Pack()), nil, unlistedClient, f.server.forwarder.now())
	reply := new(dns.Msg)
	NoError(t, reply.Unpack(wire))
	Equal(t, "an unlisted client's reply, even from the cache", summary(reply), "REFUSED")
}

func TestAPortInUseIsAnErrorEvenIfItsHolderWouldShare(t *testing.T) {
	f := newFixture(t)
	NoError(t, f.server.listeners[0].tcp[0].Close()) // leaves the UDP sockets
	_, err := listen(f.server.Addrs()[0])
	ErrorContains(t, err, "udp", "bind")
}

func TestListenRefusesALoopAndASharedForwarder(t *testing.T) {
	f := newFixture(t)
	_, err := Listen(Options{Addrs: []netip.AddrPort{f.DNS.Addr}, Forwarder: f.server.forwarder, Checker: f.server.checker})
	ErrorContains(t, err, "would loop")
	_, err = Listen(Options{Addrs: []netip.AddrPort{anyLoopbackPort}, Forwarder: f.server.forwarder, Checker: f.server.checker})
	ErrorContains(t, err, "already belongs")
}

func TestShutdownAnswersTheQueriesInHand(t *testing.T) {
	gate := make(chan struct{})
	upstream := newMock(t, func(query *dns.Msg) *dns.Msg {
		<-gate
		return replyWith(dns.RcodeSuccess, address)(query)
	})
	f := newFixture(t, upstreams(upstream.addr))
	f.dial("tcp") // an idle connection must not hold it up
	var running sync.WaitGroup
	for _, network := range []string{"udp", "tcp"} {
		running.Go(func() { Equal(t, network, summary(f.send(network, question("a.test", dns.TypeA))), hasAddress) })
	}
	Eventually(t, "both are waiting", func() bool { return len(f.server.plainPool) == 2 })
	running.Go(func() { Equal(t, "shutdown", f.server.Shutdown(t.Context()), nil) })
	<-f.server.accepting.Done()
	close(gate)
	running.Wait()
}

func TestShutdownGivesUpWhenToldTo(t *testing.T) {
	f := newFixture(t, upstreams(newMock(t, func(*dns.Msg) *dns.Msg { return nil }).addr))
	conn := f.dial("udp")
	NoError(t, conn.WriteMsg(question("a.test", dns.TypeA)))
	Eventually(t, "it is waiting", func() bool { return len(f.server.plainPool) == 1 })
	ended, cancel := context.WithCancel(t.Context())
	cancel()
	Equal(t, "error", f.server.Shutdown(ended), context.Canceled)
	Contains(t, dnswire.ReasonIn(Must(conn.ReadMsg())).Text, "canceled")
}

func TestWhenStrongNamesFillTheirPlacesPlainOnesStillResolve(t *testing.T) {
	f := newFixture(t)
	strong := f.PublishRules("example.test", "") + ".example.test"
	f.Host("example.test", "A 127.0.0.1")
	for range maxPending {
		f.server.strongPool <- struct{}{}
	}
	f.expect(strong, dns.TypeA, "SERVFAIL", "too many queries")
	f.expect("example.test", dns.TypeA, "NOERROR; @ 300 A 127.0.0.1")
}

func TestConnectionsPastTheLimitAreClosed(t *testing.T) {
	f := newFixture(t)
	for range cap(f.server.streamPool) {
		f.server.streamPool <- struct{}{}
	}
	conn := f.dial("tcp")
	_ = conn.WriteMsg(question("a.test", dns.TypeA))
	_, err := conn.ReadMsg()
	Equal(t, "closed unanswered", err != nil && !errors.Is(err, os.ErrDeadlineExceeded), true)
}

func TestAConnectionThatNeverFinishesAQueryIsClosed(t *testing.T) {
	t.Parallel()
	conn := newFixture(t).dial("tcp")
	Must(conn.Conn.Write([]byte{0, 40, 1}))
	_, err := conn.ReadMsg()
	Equal(t, "error", err, io.EOF)
}

func TestRepliesDoNotPileUpForAClientThatWillNotRead(t *testing.T) {
	ours, theirs := net.Pipe()
	defer theirs.Close()
	writer := &streamWriter{conn: ours}
	writer.sending.Lock() // as by a write that is stuck
	for range 10 {
		writer.post(make([]byte, 60000))
		Equal(t, "within the limit", len(writer.unsent) <= maxUnsent+dns.MaxMsgSize, true)
	}
	Equal(t, "closed", ours.SetDeadline(time.Time{}), io.ErrClosedPipe)
}

func TestAPanicIsSERVFAIL(t *testing.T) {
	for _, c := range []struct{ within, owner string }{
		{"(*routing).find", "localhost"},
		{"(*attempt).read", "ns.test"},
		{"(*Forwarder).fetchValidated", "www.bank.test"},
		{"(*Server).resolveVerified", "strong"},
		{"(*Server).followAliases", "alias.test"},
	} {
		for _, network := range []string{"udp", "tcp"} {
			var log Log
			f := newFixture(t, logTo(&log))
			strong := f.PublishRules("example.test", "") + ".example.test"
			f.Host("example.test", "A 127.0.0.1")
			f.Host("alias.test", "CNAME "+strong+".")
			if c.owner == "www.bank.test" {
				f.validate()
			}
			query := question(strings.Replace(c.owner, "strong", strong, 1), dns.TypeA)
			f.panicWithin.Store(&c.within)
			Equal(t, c.within, summary(f.send(network, query)), "SERVFAIL")
			Contains(t, log.String(), "panic", "boom")
			Equal(t, "places still held", f.server.Stats().Pending, 0)
			f.panicWithin.Store(nil)
			Contains(t, summary(f.send(network, query)), "NOERROR", " A 127.0.0.")
		}
	}
}

// hitPath returns one round trip through a socket of its own, for a cached name.
func hitPath(f *fixture, owner string) (roundTrip func()) {
	f.ask(owner, dns.TypeA)
	l := Must(listen(anyLoopbackPort))
	f.t.Cleanup(l.close)
	for _, spare := range l.udp[1:] {
		spare.Close()
	}
	client := Must(net.DialUDP("udp4", nil, net.UDPAddrFromAddrPort(l.addr)))
	f.t.Cleanup(func() { _ = client.Close() })
	h, packet, reply := &handler{server: f.server, published: f.server.counters.addReader()}, Must(question(owner, dns.TypeA).Pack()), make([]byte, dnswire.EDNSSize)
	return func() {
		Must(client.Write(packet))
		NoError(f.t, h.serveBatch(l.udp[0]))
		if Must(client.Read(reply)); dnswire.Uint16At(reply, dnswire.OffsetAnswers) != 1 {
			f.t.Fatal("the reply has no address")
		}
	}
}

func TestCacheHitsAllocateNothing(t *testing.T) {
	f := newFixture(t)
	strong := f.PublishRules("example.test", "") + ".example.test"
	f.Host("example.test", "A 127.0.0.1")
	for _, owner := range []string{"example.test", strong} {
		Equal(t, "allocations for "+owner, testing.AllocsPerRun(1000, hitPath(f, owner)), 0)
	}
}

func BenchmarkHit(b *testing.B) {
	f := newFixture(b)
	strong := "www." + f.PublishRules("example.test", "") + ".example.test"
	f.Host("www.example.test", "A 127.0.0.1", "A 127.0.0.2")
	for _, c := range [][2]string{{"plain", "www.example.test"}, {"strong", strong}} {
		f.ask(c[1], dns.TypeA)
		h, packet, out := &handler{server: f.server}, Must(question(c[1], dns.TypeA).Pack()), make([]byte, 0, dnswire.EDNSSize)
		b.Run(c[0], func(b *testing.B) {
			b.ReportAllocs()
			for b.Loop() {
				h.handle(packet, out, localClient, f.server.forwarder.now())
			}
		})
	}
}
