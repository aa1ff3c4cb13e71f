package resolver

import (
	"net"
	"net/netip"
	"testing"

	"github.com/miekg/dns"

	. "github.com/strongname/strongname/internal/testkit"
	"github.com/strongname/strongname/resolver/internal/cache"
)

var lanClient = netip.MustParseAddr("192.0.2.1")

func onALAN(rate int) func(*settings) {
	return func(s *settings) {
		s.AllowClients, s.ClientRate = []netip.Prefix{netip.MustParsePrefix("192.0.2.0/24")}, rate
	}
}

func TestEachClientHasItsOwnRateAndForgedUDPDoesNotSpendItsTCP(t *testing.T) {
	s := newFixture(t, onALAN(10)).server
	served := func(client netip.Addr, stream bool, now cache.UnixTime) (count int) {
		for range 25 {
			if !s.isOverRate(s.settings.Load(), client, stream, now) {
				count++
			}
		}
		return count
	}
	Equal(t, "over UDP", served(lanClient, false, 1), 10)
	Equal(t, "over TCP", served(lanClient, true, 1), 10)
	Equal(t, "others, of whom one may share its slots", served(lanClient.Next(), false, 1)+served(lanClient.Prev(), false, 1) >= 10, true)
	Equal(t, "the next second", served(lanClient, false, 2), 10)
}

func TestLoopbackHasNoRateLimit(t *testing.T) {
	f := newFixture(t, onALAN(1))
	for _, network := range []string{"udp", "udp", "udp", "tcp", "tcp"} {
		Equal(t, network, f.send(network, question("localhost", dns.TypeA)).Rcode, dns.RcodeSuccess)
	}
}

func TestAStreamOverItsRateWaitsAndOneThatIsShutOutEnds(t *testing.T) {
	f := newFixture(t, onALAN(2))
	ours, theirs := net.Pipe()
	go f.server.serveStream(ours, lanClient)
	conn := &dns.Conn{Conn: theirs}
	defer conn.Close()
	for i := range 3 {
		NoError(t, conn.WriteMsg(question("localhost", dns.TypeA)))
		if i == 2 {
			Eventually(t, "it is held back", func() bool { return f.server.rates.warned.Load() != 0 })
			f.clock.Add(1)
		}
		Equal(t, "rcode", Must(conn.ReadMsg()).Rcode, dns.RcodeSuccess)
	}
	NoError(t, f.reconfigure(func(s *settings) { s.AllowClients = nil }))
	NoError(t, conn.WriteMsg(question("localhost", dns.TypeA)))
	Equal(t, "rcode after the reload", Must(conn.ReadMsg()).Rcode, dns.RcodeRefused)
	_, err := conn.ReadMsg()
	ErrorContains(t, err, "EOF")
}

func TestOtherHostsCannotTakeEveryPlace(t *testing.T) {
	pool, taken := make(chan struct{}, 8), map[clientKind]int{}
	for _, kind := range []clientKind{remoteClient, localClient} {
		for kind.takePlace(pool) {
			taken[kind]++
		}
	}
	Equal(t, "places left for this host", taken[localClient], 2)

	streams := streamCounts{open: map[netip.Addr]int{}}
	for range maxStreamsPerClient {
		Equal(t, "within the limit", streams.add(lanClient), true)
	}
	Equal(t, "past it", streams.add(lanClient), false)
	Equal(t, "another client", streams.add(lanClient.Next()), true)
	streams.remove(lanClient)
	Equal(t, "after one has ended", streams.add(lanClient), true)
}
