//go:build !linux || portable

package udp

import (
	"math"
	"net"
	"net/netip"
	"sync"
	"time"

	"github.com/strongname/strongname/resolver/internal/dnswire"
)

// A Socket works a packet at a time, and leaves the reply's source address to
// the system. The "portable" build tag lets it be tested on Linux.
type Socket struct {
	conn *net.UDPConn
	// unanswered counts the queries that are still to get a late reply.
	unanswered sync.WaitGroup
	client     netip.AddrPort
	size       int
	in         [maxQuerySize]byte
	out        [dnswire.EDNSSize]byte
}

func listen(network string, addr netip.AddrPort) ([]*Socket, error) {
	conn, err := net.ListenUDP(network, net.UDPAddrFromAddrPort(addr))
	if err != nil {
		return nil, err
	}
	return []*Socket{{conn: conn}}, nil
}

func sharedReaders() int { return 1 }

func newSocket(conn net.PacketConn, _ netip.Addr) (*Socket, error) {
	return &Socket{conn: conn.(*net.UDPConn)}, nil //nolint:forcetypeassert // the network is UDP
}

// Receive waits for a batch of packets, and returns how many came.
func (s *Socket) Receive() (count int, err error) {
	s.size, s.client, err = s.conn.ReadFromUDPAddrPort(s.in[:])
	if s.size > 0 {
		return 1, nil // Windows reports a cut packet as an error
	}
	return 0, err
}

// Packet returns one of the batch, its sender and an empty buffer for the reply.
func (s *Socket) Packet(int) (packet []byte, client netip.Addr, out []byte) {
	return s.in[:s.size], s.client.Addr(), s.out[:0]
}

// Queue has the buffer of a packet, now filled, sent by the next Flush at the latest.
func (s *Socket) Queue(_, size int) { _, _ = s.conn.WriteToUDPAddrPort(s.out[:size], s.client) }

// Flush sends what is queued.
func (s *Socket) Flush() {}

// A ReturnPath is what a reply needs once its batch is gone.
type ReturnPath struct {
	socket *Socket
	client netip.AddrPort
}

// ReturnPath binds the caller to send one reply along it.
func (s *Socket) ReturnPath(int) ReturnPath {
	s.unanswered.Add(1)
	return ReturnPath{s, s.client}
}

type sender struct{}

func (sender) sendReplies(replies []lateReply) {
	for _, reply := range replies {
		_, _ = reply.to.socket.conn.WriteToUDPAddrPort(reply.packet, reply.to.client)
	}
}

func descriptorLimit() int { return math.MaxInt32 }

// A Port is a connected socket, so the system picks its number and drops packets
// from any other source.
type Port struct{ conn *net.UDPConn }

// A Dialer sends queries from new ports. The zero value is ready.
type Dialer struct{ queued [][]byte }

// Queue keeps a query until the next Dial.
func (d *Dialer) Queue(query []byte) { d.queued = append(d.queued, query) }

// Dial sends the queries that are queued.
func (d *Dialer) Dial(addr netip.AddrPort) (Port, error) {
	queries := d.queued
	d.queued = nil
	conn, err := net.DialUDP("udp", nil, net.UDPAddrFromAddrPort(addr))
	if err != nil {
		return Port{}, err
	}
	for _, query := range queries {
		if _, err := conn.Write(query); err != nil {
			_ = conn.Close()
			return Port{}, err
		}
	}
	return Port{conn}, nil
}

// Receive passes each packet to take, until that expects no more or the deadline
// passes. take returns how many it still expects, and must keep none.
func (p Port) Receive(deadline time.Time, expected int, take func(packets [][]byte) int) error {
	if err := p.conn.SetReadDeadline(deadline); err != nil {
		return err
	}
	packet := make([]byte, MaxReplySize)
	for expected > 0 {
		size, err := p.conn.Read(packet)
		if size == 0 && err != nil { // Windows reports a cut packet as an error
			return err
		}
		expected = take([][]byte{packet[:size]})
	}
	return nil
}
