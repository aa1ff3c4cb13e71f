package resolver

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"
	"slices"
	"syscall"

	"github.com/strongname/strongname/internal/inherit"
	"github.com/strongname/strongname/resolver/internal/udp"
)

// A listener is one address's sockets.
type listener struct {
	// asked differs from addr if it left the port to the system.
	asked, addr netip.AddrPort
	tcp         []net.Listener
	udp         []*udp.Socket
	// inherited has those of the sockets that another process bound.
	inherited []inherit.Socket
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
	l := &listener{asked: addr, addr: addr}
	if err := l.bindMissing(familyOf(addr)); err != nil {
		l.close()
		return nil, err
	}
	return l, nil
}

func familyOf(addr netip.AddrPort) string {
	if addr.Addr().Is4() {
		return "4"
	}
	return "6"
}

func (l *listener) bindMissing(family string) (err error) {
	if len(l.tcp) == 0 {
		tcp, err := net.ListenTCP("tcp"+family, net.TCPAddrFromAddrPort(l.addr))
		if err != nil {
			return err
		}
		l.tcp, l.addr = []net.Listener{tcp}, netip.AddrPortFrom(l.addr.Addr(), addrPortOf(tcp.Addr()).Port())
	}
	if len(l.udp) == 0 {
		l.udp, err = udp.Listen("udp"+family, l.addr)
	}
	return err
}

func (l *listener) inherits(addr netip.AddrPort) bool {
	return slices.ContainsFunc(l.inherited, func(s inherit.Socket) bool { return s.Covers(addr) })
}

func (l *listener) closeTCP() {
	for _, tcp := range l.tcp {
		_ = tcp.Close()
	}
}

// stopReading leaves each UDP socket for its reader to close, once it has answered what it read.
func (l *listener) stopReading() {
	l.closeTCP()
	for _, socket := range l.udp {
		socket.StopReading()
	}
}

func (l *listener) close() {
	l.closeTCP()
	for _, socket := range l.udp {
		socket.Close()
	}
}

func addrPortOf(addr net.Addr) netip.AddrPort {
	if tcp, ok := addr.(*net.TCPAddr); ok {
		return tcp.AddrPort()
	}
	return netip.AddrPort{}
}

// adopt returns a listener for each address among the sockets. On an error it
// returns those that it had made too.
func adopt(files []*os.File) (listeners []*listener, _ error) {
	for _, file := range files {
		socket, err := inherit.Describe(file)
		if err == nil && socket.Network == "unix" {
			err = errors.New("DNS needs UDP and TCP")
		}
		if err != nil {
			return listeners, fmt.Errorf("socket %q: %w", file.Name(), err)
		}
		i := slices.IndexFunc(listeners, func(l *listener) bool { return l.addr == socket.Addr })
		if i < 0 {
			i, listeners = len(listeners), append(listeners, &listener{addr: socket.Addr})
		}
		listeners[i].inherited = append(listeners[i].inherited, socket)
	}
	for _, l := range listeners {
		if err := l.openInherited(); err != nil {
			return listeners, err
		}
	}
	return listeners, nil
}

// openInherited binds UDP or TCP itself if only the other came, since DNS needs both.
func (l *listener) openInherited() error {
	var datagram []*os.File
	for _, socket := range l.inherited {
		if socket.Network == "udp" {
			datagram = append(datagram, socket.File)
			continue
		}
		tcp, err := net.FileListener(socket.File)
		if err != nil {
			return err
		}
		l.tcp = append(l.tcp, tcp)
	}
	var err error
	l.udp, err = udp.Adopt(datagram, l.addr.Addr())
	if err != nil {
		return err
	}
	family := familyOf(l.addr)
	if l.inherited[0].DualStack {
		family = ""
	}
	return l.bindMissing(family)
}
