//go:build !linux || portable

package resolver

import (
	"net"
	"net/netip"
)

// udpSocket works a packet at a time, and leaves the reply's source address to
// the system. The "portable" build tag lets it be tested on Linux.
type udpSocket struct {
	conn   *net.UDPConn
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

func (s *udpSocket) receive() (count int, err error) {
	s.size, s.client, err = s.conn.ReadFromUDPAddrPort(s.in[:])
	if s.size > 0 {
		return 1, nil // Windows reports a cut packet as an error
	}
	return 0, err
}

func (s *udpSocket) packet(int) (packet []byte, client netip.AddrPort, out []byte) {
	return s.in[:s.size], s.client, s.out[:0]
}

func (s *udpSocket) queue(_, size int) { _, _ = s.conn.WriteToUDPAddrPort(s.out[:size], s.client) }

func (s *udpSocket) flush() {}

func (s *udpSocket) replyLater(int) func([]byte) {
	client := s.client
	return func(reply []byte) { _, _ = s.conn.WriteToUDPAddrPort(reply, client) }
}
