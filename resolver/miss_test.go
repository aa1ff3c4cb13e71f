package resolver_test

import (
	"context"
	"encoding/hex"
	"net"
	"net/netip"
	"testing"

	"github.com/miekg/dns"

	. "github.com/strongname/strongname/internal/testkit"
	"github.com/strongname/strongname/policy"
	"github.com/strongname/strongname/resolver"
)

// BenchmarkMiss has bursts of new names answered by an upstream that allocates nothing.
func BenchmarkMiss(b *testing.B) {
	const (
		burst, optSize, offsetLabel = 32, 11, 13
		addressRecord               = "\xc0\x0c\x00\x01\x00\x01\x00\x00\x0e\x10\x00\x04\x7f\x00\x00\x01"
	)
	upstream := Must(net.ListenUDP("udp4", &net.UDPAddr{IP: net.IPv4(127, 0, 0, 1)}))
	defer upstream.Close()
	go func() {
		for packet := make([]byte, 512); ; {
			size, from, err := upstream.ReadFromUDPAddrPort(packet)
			if err != nil {
				return
			}
			copy(packet[2:], "\x81\x80\x00\x01\x00\x01\x00\x00\x00\x00") // a reply with one answer
			_, _ = upstream.WriteToUDPAddrPort(append(packet[:size-optSize], addressRecord...), from)
		}
	}()
	forwarder := Must(resolver.NewForwarder(resolver.ForwarderOptions{Upstreams: []resolver.Upstream{Must(resolver.ParseUpstream(upstream.LocalAddr().String()))}}))
	checker := Must(policy.NewChecker(policy.Options{DNS: forwarder, StateDir: b.TempDir()}))
	defer checker.Close()
	server := Must(resolver.Listen(resolver.Options{Addrs: []netip.AddrPort{netip.MustParseAddrPort("127.0.0.1:0")}, Forwarder: forwarder, Checker: checker}))
	defer func() { _ = server.Shutdown(context.WithoutCancel(b.Context())) }()
	client := Must(net.Dial("udp4", server.Addrs()[0].String()))
	defer client.Close()

	query, reply, n := Must(new(dns.Msg).SetQuestion("000000.bench.example.", dns.TypeA).Pack()), make([]byte, 512), 0
	b.ReportAllocs()
	for b.Loop() {
		for range burst {
			n++
			hex.Encode(query[offsetLabel:], []byte{byte(n >> 16), byte(n >> 8), byte(n)})
			Must(client.Write(query))
		}
		for range burst {
			if size := Must(client.Read(reply)); size != len(query)+len(addressRecord) {
				b.Fatal("the reply has no address")
			}
		}
	}
}
