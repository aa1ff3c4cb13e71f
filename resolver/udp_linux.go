//go:build !portable

package resolver

import (
	"context"
	"encoding/binary"
	"errors"
	"net"
	"net/netip"
	"runtime"
	"sync"
	"syscall"

	"golang.org/x/sys/unix"
)

const pktinfoSpace = 48

// A slot is the memory of one query and its reply.
type slot struct {
	inVec unix.Iovec
	// pktinfo comes only on a wildcard socket. Sent back, it makes the reply
	// leave from the address that was asked.
	pktinfo [pktinfoSpace]byte
	client  [unix.SizeofSockaddrInet6]byte
	in      [udpQuerySize]byte
	out     [ednsSize]byte
}

type udpSocket struct {
	conn *net.UDPConn
	raw  syscall.RawConn
	// owed counts the queries that are still to get a late reply.
	owed sync.WaitGroup
	// Bound once, since a method value allocates.
	tryReceive func(fd uintptr) (done bool)

	received int
	errno    syscall.Errno
	replies  sender
	inbox    [batchSize]mmsghdr
	slots    [batchSize]slot
}

// listenUDP opens a socket for each core; the kernel spreads clients over them.
// On an error it returns those that it had opened too.
func listenUDP(network string, addr netip.AddrPort) (sockets []*udpSocket, err error) {
	reusePort := func(raw syscall.RawConn) error { return enable(raw, unix.SOL_SOCKET, unix.SO_REUSEPORT) }
	// The first is bound before it allows sharing, so that a port in use is an
	// error, and is not silently split with another program.
	var config net.ListenConfig
	for range runtime.GOMAXPROCS(0) {
		conn, err := config.ListenPacket(context.Background(), network, addr.String())
		if err != nil {
			return sockets, err
		}
		s := newUDPSocket(conn.(*net.UDPConn)) //nolint:forcetypeassert // the network is UDP
		sockets = append(sockets, s)
		if s.raw, err = s.conn.SyscallConn(); err == nil {
			err = errors.Join(reusePort(s.raw), enablePktinfo(s.raw, addr.Addr()))
		}
		if err != nil {
			return sockets, err
		}
		config.Control = func(_, _ string, raw syscall.RawConn) error { return reusePort(raw) }
	}
	return sockets, nil
}

func enablePktinfo(raw syscall.RawConn, addr netip.Addr) error {
	switch {
	case !addr.IsUnspecified():
		return nil
	case addr.Is4():
		return enable(raw, unix.IPPROTO_IP, unix.IP_PKTINFO)
	default:
		return enable(raw, unix.IPPROTO_IPV6, unix.IPV6_RECVPKTINFO)
	}
}

func enable(raw syscall.RawConn, level, option int) error {
	var err error
	controlErr := raw.Control(func(fd uintptr) { err = unix.SetsockoptInt(int(fd), level, option, 1) })
	return errors.Join(controlErr, err)
}

func newUDPSocket(conn *net.UDPConn) *udpSocket {
	s := &udpSocket{conn: conn, received: batchSize}
	s.tryReceive = s.recvmmsg
	for i := range s.slots {
		slot := &s.slots[i]
		slot.inVec.Base = &slot.in[0]
		slot.inVec.SetLen(len(slot.in))
		s.inbox[i].Msghdr = unix.Msghdr{Name: &slot.client[0], Iov: &slot.inVec, Iovlen: 1, Control: &slot.pktinfo[0]}
	}
	return s
}

func (s *udpSocket) receive() (int, error) {
	for i := range s.received { // the kernel overwrote these
		s.inbox[i].Namelen = unix.SizeofSockaddrInet6
		s.inbox[i].SetControllen(len(s.slots[i].pktinfo))
	}
	s.received = 0
	if err := s.raw.Read(s.tryReceive); err != nil {
		return 0, err
	}
	if s.errno != 0 && s.errno != unix.EINTR {
		return 0, s.errno
	}
	return s.received, nil
}

func (s *udpSocket) recvmmsg(fd uintptr) bool {
	count, errno := mmsg(unix.SYS_RECVMMSG, fd, s.inbox[:])
	if s.errno = errno; errno == 0 {
		s.received = count
	}
	return errno != unix.EAGAIN
}

func (s *udpSocket) packet(i int) (packet []byte, client netip.Addr, out []byte) {
	slot := &s.slots[i]
	client = netip.AddrFrom4([4]byte(slot.client[4:]))
	if binary.NativeEndian.Uint16(slot.client[:]) == unix.AF_INET6 {
		client = netip.AddrFrom16([16]byte(slot.client[8:]))
	}
	return slot.in[:s.inbox[i].size], client, slot.out[:0]
}

func (s *udpSocket) queue(i, size int) {
	s.replies.queue(s.slots[i].out[:size], s.slots[i].client[:s.inbox[i].Namelen], s.replyPktinfo(i))
}

func (s *udpSocket) replyPktinfo(i int) []byte {
	pktinfo := s.slots[i].pktinfo[:s.inbox[i].Controllen]
	if len(pktinfo) == unix.CmsgSpace(unix.SizeofInet4Pktinfo) {
		clear(pktinfo[unix.CmsgLen(0):][:4]) // the interface, which routing should choose
	}
	return pktinfo
}

func (s *udpSocket) flush() { s.replies.flush(s.raw) }

type returnPath struct {
	socket                  *udpSocket
	pktinfo                 [pktinfoSpace]byte
	client                  [unix.SizeofSockaddrInet6]byte
	pktinfoSize, clientSize uint8
}

func (s *udpSocket) returnPath(i int) returnPath {
	path := returnPath{socket: s, client: s.slots[i].client, clientSize: uint8(s.inbox[i].Namelen)}
	path.pktinfoSize = uint8(copy(path.pktinfo[:], s.replyPktinfo(i)))
	return path
}
