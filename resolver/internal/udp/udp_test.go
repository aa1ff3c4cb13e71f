package udp

import (
	"errors"
	"net"
	"net/netip"
	"os"
	"sync"
	"testing"
	"time"

	"golang.org/x/net/ipv4"

	. "github.com/strongname/strongname/internal/testkit"
)

// pair returns a socket that is read by nobody yet, and a client of it.
func pair(t testing.TB) (*Socket, *net.UDPConn) {
	conn := Must(net.ListenUDP("udp4", &net.UDPAddr{IP: net.IPv4(127, 0, 0, 1)}))
	client := Must(net.DialUDP("udp4", nil, net.UDPAddrFromAddrPort(netip.MustParseAddrPort(conn.LocalAddr().String()))))
	t.Cleanup(func() { _, _ = conn.Close(), client.Close() })
	NoError(t, client.SetDeadline(time.Now().Add(time.Minute)))
	return Must(newSocket(conn, netip.MustParseAddr("127.0.0.1"))), client
}

// echo sends back the next packets.
func echo(s *Socket, count int) {
	for count > 0 {
		for i := range Must(s.Receive()) {
			packet, _, out := s.Packet(i)
			s.Queue(i, len(append(out, packet...)))
			count--
		}
		s.Flush()
	}
}

func TestAPortGetsTheReplyToEachOfItsQueries(t *testing.T) {
	s, client := pair(t)
	var dialer Dialer
	for i := range MaxBurst {
		dialer.Queue([]byte{byte(i)})
	}
	port := Must(dialer.Dial(netip.MustParseAddrPort(client.RemoteAddr().String())))
	defer port.Close()
	echo(s, MaxBurst)
	got := map[string]bool{}
	take := func(packets [][]byte) int {
		for _, packet := range packets {
			got[string(packet)] = true
		}
		return MaxBurst - len(got)
	}
	NoError(t, port.Receive(time.Now().Add(time.Minute), MaxBurst, take))
	Equal(t, "replies", len(got), MaxBurst)
	Equal(t, "waiting for one more", errors.Is(port.Receive(time.Now(), 1, take), os.ErrDeadlineExceeded), true)
}

func TestASocketStaysOpenForItsLateReplies(t *testing.T) {
	const count = MaxBurst + 1
	s, client := pair(t)
	paths := make([]ReturnPath, count)
	for i := range paths {
		Must(client.Write([]byte{0}))
		Equal(t, "packets", Must(s.Receive()), 1)
		paths[i] = s.ReturnPath(0)
	}
	s.StopReading()
	_, err := s.Receive()
	Equal(t, "reading has stopped", errors.Is(err, os.ErrDeadlineExceeded), true)
	var closing sync.WaitGroup
	closing.Go(s.Close)
	defer closing.Wait()

	var replies Replies
	for i := range paths {
		replies.Queue(&paths[i], len(append(replies.Buffer(), byte(i))))
	}
	replies.Flush()
	for i := range count {
		reply := make([]byte, 2)
		Equal(t, "reply", string(reply[:Must(client.Read(reply))]), string([]byte{byte(i)}))
	}
}

// BenchmarkEcho compares a Socket with x/net's batches. Both pay for the same client.
func BenchmarkEcho(b *testing.B) {
	const burst = 32
	run := func(b *testing.B, client *net.UDPConn, serve func()) {
		packet := make([]byte, 50)
		b.ReportAllocs()
		for b.Loop() {
			for range burst {
				Must(client.Write(packet))
			}
			serve()
			for range burst {
				Must(client.Read(packet))
			}
		}
	}
	b.Run("ours", func(b *testing.B) {
		s, client := pair(b)
		run(b, client, func() { echo(s, burst) })
	})
	b.Run("x-net", func(b *testing.B) {
		s, client := pair(b)
		conn, batch := ipv4.NewPacketConn(s.conn), make([]ipv4.Message, MaxBurst)
		for i := range batch {
			batch[i].Buffers = [][]byte{make([]byte, 50)}
		}
		run(b, client, func() {
			for left := burst; left > 0; {
				left -= Must(conn.WriteBatch(batch[:Must(conn.ReadBatch(batch, 0))], 0))
			}
		})
	})
}
