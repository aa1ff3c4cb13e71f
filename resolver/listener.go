package resolver

import (
	"errors"
	"net"
	"net/netip"
	"syscall"
	"time"
)

// Room for a burst while the reader is off the CPU. The kernel may grant less.
const udpReceiveBuffer = 4 << 20

// A listener is one address's sockets.
type listener struct {
	// asked differs from addr if it left the port to the system.
	asked, addr netip.AddrPort
	tcp         *net.TCPListener
	udp         []*udpSocket
}

func listen(addr netip.AddrPort) (l *listener, err error) {
	// A port that is free for TCP may be taken for UDP.
	const attemptsAtAFreePort = 10
	for range attemptsAtAFreePort {
		if l, err = listenOnce(addr); addr.Port() != 0 || !errors.Is(err, syscall.EADDRINUSE) {
			break
		}
	}
	return l, err
}

func listenOnce(addr netip.AddrPort) (*listener, error) {
	family := "6"
	if addr.Addr().Is4() {
		family = "4"
	}
	tcp, err := net.ListenTCP("tcp"+family, net.TCPAddrFromAddrPort(addr))
	if err != nil {
		return nil, err
	}
	l := &listener{asked: addr, addr: netip.AddrPortFrom(addr.Addr(), addrPortOf(tcp.Addr()).Port()), tcp: tcp}
	if l.udp, err = listenUDP("udp"+family, l.addr); err != nil {
		l.close()
		return nil, err
	}
	for _, socket := range l.udp {
		_ = socket.conn.SetReadBuffer(udpReceiveBuffer)
	}
	return l, nil
}

// stopReading leaves each UDP socket for its reader to close, once it owes no reply.
func (l *listener) stopReading() {
	_ = l.tcp.Close()
	for _, socket := range l.udp {
		_ = socket.conn.SetReadDeadline(time.Now())
	}
}

func (l *listener) close() {
	_ = l.tcp.Close()
	for _, socket := range l.udp {
		_ = socket.conn.Close()
	}
}

func addrPortOf(addr net.Addr) netip.AddrPort {
	if tcp, ok := addr.(*net.TCPAddr); ok {
		return tcp.AddrPort()
	}
	return netip.AddrPort{}
}
