//go:build !linux || portable

package resolver

import (
	"math"
	"net"
	"net/netip"
	"sync"
)

// udpSocket works a packet at a time, and leaves the reply's source address to
// the system. The "portable" build tag lets it be tested on Linux.
type udpSocket struct {
	conn *net.UDPConn
	// owed counts the queries that are still to get a late reply.
	owed   sync.WaitGroup
	client netip.AddrPort
	size   int
	in     [udpQuerySize]byte
	out    [ednsSize]byte
}

func listenUDP(network string, addr netip.AddrPort) ([]*udpSocket, error) {
	conn, err := net.ListenUDP(network, net.UDPAddrFromAddrPort(addr))
	if err != nil {
		return nil, err
	}
	return []*udpSocket{{conn: conn}}, nil
}

func sharedReaders() int { return 1 }

func newUDPSocket(conn net.PacketConn, _ netip.Addr) (*udpSocket, error) {
	return &udpSocket{conn: conn.(*net.UDPConn)}, nil //nolint:forcetypeassert // the network is UDP
}

func (s *udpSocket) receive() (count int, err error) {
	s.size, s.client, err = s.conn.ReadFromUDPAddrPort(s.in[:])
	if s.size > 0 {
		return 1, nil // Windows reports a cut packet as an error
	}
	return 0, err
}

func (s *udpSocket) packet(int) (packet []byte, client netip.Addr, out []byte) {
	return s.in[:s.size], s.client.Addr(), s.out[:0]
}

func (s *udpSocket) queue(_, size int) { _, _ = s.conn.WriteToUDPAddrPort(s.out[:size], s.client) }

func (s *udpSocket) flush() {}

type returnPath struct {
	socket *udpSocket
	client netip.AddrPort
}

func (s *udpSocket) returnPath(int) returnPath { return returnPath{s, s.client} }

type sender struct{}

func (sender) sendReplies(replies []lateReply) {
	for _, reply := range replies {
		_, _ = reply.to.path.socket.conn.WriteToUDPAddrPort(reply.wire, reply.to.path.client)
	}
}

type portConn = *net.UDPConn

func (sender) dialAndSend(addr netip.AddrPort, attempts []*attempt) (portConn, error) {
	conn, err := net.DialUDP("udp", nil, net.UDPAddrFromAddrPort(addr))
	if err != nil {
		return nil, err
	}
	for _, a := range attempts {
		if _, err := conn.Write(a.request); err != nil {
			_ = conn.Close()
			return nil, err
		}
	}
	return conn, nil
}

// receive passes packets to take until the port has no query open.
func (p *port) receive() error {
	packet := make([]byte, upstreamBufferSize)
	for len(p.open) > 0 {
		size, err := p.conn.Read(packet)
		if size == 0 && err != nil { // Windows reports a cut packet as an error
			return err
		}
		b := newBatch()
		p.take(packet[:size], b)
		b.release()
	}
	return nil
}

func descriptorLimit() int { return math.MaxInt32 }
