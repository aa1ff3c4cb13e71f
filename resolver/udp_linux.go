//go:build !portable

package resolver

import (
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"net"
	"net/netip"
	"runtime"
	"strconv"
	"syscall"
	"unsafe"

	"golang.org/x/sys/unix"
)

const batchSize = 64

// mmsghdr is the struct of recvmmsg(2).
type mmsghdr struct {
	unix.Msghdr
	size uint32
}

// A slot is the memory of one query and its reply.
type slot struct {
	inVec, outVec unix.Iovec
	// pktinfo comes only on a wildcard socket. Sent back, it makes the reply
	// leave from the address that was asked.
	pktinfo [48]byte
	client  [unix.SizeofSockaddrInet6]byte
	in      [udpQuerySize]byte
	out     [ednsSize]byte
}

type udpSocket struct {
	conn *net.UDPConn
	raw  syscall.RawConn
	// Bound once, since a method value allocates.
	tryReceive, trySend func(fd uintptr) (done bool)

	received, queued, sent int
	errno                  syscall.Errno
	inbox, outbox          [batchSize]mmsghdr
	slots                  [batchSize]slot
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
	s.tryReceive, s.trySend = s.recvmmsg, s.sendmmsg
	for i := range s.slots {
		slot := &s.slots[i]
		slot.inVec.Base, slot.outVec.Base = &slot.in[0], &slot.out[0]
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

// The socket never blocks, so the raw calls can skip the scheduler's handoff.
func (s *udpSocket) recvmmsg(fd uintptr) bool {
	count, _, errno := unix.RawSyscall6(unix.SYS_RECVMMSG, fd, uintptr(unsafe.Pointer(&s.inbox[0])), batchSize, 0, 0, 0)
	if s.errno = errno; errno == 0 {
		s.received = int(count)
	}
	return errno != unix.EAGAIN
}

func (s *udpSocket) sendmmsg(fd uintptr) bool {
	for s.sent < s.queued {
		count, _, errno := unix.RawSyscall6(unix.SYS_SENDMMSG, fd, uintptr(unsafe.Pointer(&s.outbox[s.sent])), uintptr(s.queued-s.sent), 0, 0, 0)
		switch errno {
		case 0:
			s.sent += int(count)
		case unix.EAGAIN:
			return false
		case unix.EINTR:
		default:
			s.sent++ // one unreachable client must not cost the others their replies
		}
	}
	return true
}

func (s *udpSocket) packet(i int) (packet []byte, client netip.AddrPort, out []byte) {
	slot := &s.slots[i]
	addr := netip.AddrFrom4([4]byte(slot.client[4:]))
	if binary.NativeEndian.Uint16(slot.client[:]) == unix.AF_INET6 {
		addr = netip.AddrFrom16([16]byte(slot.client[8:]))
	}
	return slot.in[:s.inbox[i].size], netip.AddrPortFrom(addr, uint16At(slot.client[:], 2)), slot.out[:0]
}

func (s *udpSocket) queue(i, size int) {
	s.slots[i].outVec.SetLen(size)
	header := &s.outbox[s.queued].Msghdr
	*header = s.inbox[i].Msghdr
	header.Iov, header.Flags = &s.slots[i].outVec, 0
	header.SetControllen(len(s.replyPktinfo(i)))
	s.queued++
}

func (s *udpSocket) replyPktinfo(i int) []byte {
	pktinfo := s.slots[i].pktinfo[:s.inbox[i].Controllen]
	if len(pktinfo) == unix.CmsgSpace(unix.SizeofInet4Pktinfo) {
		clear(pktinfo[unix.CmsgLen(0):][:4]) // the interface, which routing should choose
	}
	return pktinfo
}

func (s *udpSocket) flush() {
	if s.queued > 0 {
		_ = s.raw.Write(s.trySend) // fails only once the socket is closed
		s.queued, s.sent = 0, 0
	}
}

func (s *udpSocket) replyLater(i int) func([]byte) {
	_, client, _ := s.packet(i)
	if scope := binary.NativeEndian.Uint32(s.slots[i].client[24:]); scope != 0 && client.Addr().Is6() {
		client = netip.AddrPortFrom(client.Addr().WithZone(strconv.Itoa(int(scope))), client.Port())
	}
	pktinfo := bytes.Clone(s.replyPktinfo(i))
	return func(reply []byte) { _, _, _ = s.conn.WriteMsgUDPAddrPort(reply, pktinfo, client) }
}
