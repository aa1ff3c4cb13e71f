//go:build !portable

package udp

import (
	"context"
	"encoding/binary"
	"errors"
	"net"
	"net/netip"
	"runtime"
	"sync"
	"syscall"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/strongname/strongname/resolver/internal/dnswire"
)

const pktinfoSpace = 48

// A slot is the memory of one query and its reply.
type slot struct {
	inVec unix.Iovec
	// pktinfo comes only on a wildcard socket. Sent back, it makes the reply
	// leave from the address that was asked.
	pktinfo [pktinfoSpace]byte
	client  [unix.SizeofSockaddrInet6]byte
	in      [maxQuerySize]byte
	out     [dnswire.EDNSSize]byte
}

// A Socket serves clients.
type Socket struct {
	conn *net.UDPConn
	raw  syscall.RawConn
	// unanswered counts the queries that are still to get a late reply.
	unanswered sync.WaitGroup
	// Bound once, since a method value allocates.
	tryReceive func(fd uintptr) (done bool)

	received int
	errno    syscall.Errno
	replies  sender
	inbox    [MaxBurst]mmsghdr
	slots    [MaxBurst]slot
}

// listen opens a socket for each core; the kernel spreads clients over them.
// On an error it returns those that it had opened too.
func listen(network string, addr netip.AddrPort) (sockets []*Socket, err error) {
	reusePort := func(raw syscall.RawConn) error { return enable(raw, unix.SOL_SOCKET, unix.SO_REUSEPORT) }
	// The first is bound before it allows sharing, so that a port in use is an
	// error, and is not silently split with another program.
	var config net.ListenConfig
	for range runtime.GOMAXPROCS(0) {
		conn, err := config.ListenPacket(context.Background(), network, addr.String())
		if err != nil {
			return sockets, err
		}
		s, err := newSocket(conn, addr.Addr())
		sockets = append(sockets, s)
		if err == nil {
			err = reusePort(s.raw)
		}
		if err != nil {
			return sockets, err
		}
		config.Control = func(_, _ string, raw syscall.RawConn) error { return reusePort(raw) }
	}
	return sockets, nil
}

// sharedReaders is how many read one inherited socket, whose port only its owner
// could open again. A packet wakes all that are idle, so they are few.
func sharedReaders() int { return min(runtime.GOMAXPROCS(0), 4) }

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

// newSocket returns the socket even with an error, for the caller to close.
func newSocket(conn net.PacketConn, addr netip.Addr) (s *Socket, err error) {
	s = &Socket{conn: conn.(*net.UDPConn), received: MaxBurst} //nolint:forcetypeassert // the network is UDP
	s.tryReceive = s.recvmmsg
	for i := range s.slots {
		slot := &s.slots[i]
		slot.inVec.Base = &slot.in[0]
		slot.inVec.SetLen(len(slot.in))
		s.inbox[i].Msghdr = unix.Msghdr{Name: &slot.client[0], Iov: &slot.inVec, Iovlen: 1, Control: &slot.pktinfo[0]}
	}
	if s.raw, err = s.conn.SyscallConn(); err != nil {
		return s, err
	}
	return s, enablePktinfo(s.raw, addr)
}

// Receive waits for a batch of packets, and returns how many came.
func (s *Socket) Receive() (int, error) {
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

func (s *Socket) recvmmsg(fd uintptr) bool {
	count, errno := mmsg(unix.SYS_RECVMMSG, fd, s.inbox[:])
	s.errno = errno
	if errno == 0 {
		s.received = count
	}
	return errno != unix.EAGAIN
}

// Packet returns one of the batch, its sender and an empty buffer for the reply.
func (s *Socket) Packet(i int) (packet []byte, client netip.Addr, out []byte) {
	slot := &s.slots[i]
	client = netip.AddrFrom4([4]byte(slot.client[4:]))
	if binary.NativeEndian.Uint16(slot.client[:]) == unix.AF_INET6 {
		client = netip.AddrFrom16([16]byte(slot.client[8:]))
	}
	return slot.in[:s.inbox[i].size], client, slot.out[:0]
}

// Queue has the buffer of a packet, now filled, sent by the next Flush at the latest.
func (s *Socket) Queue(i, size int) {
	s.replies.queue(s.slots[i].out[:size], s.slots[i].client[:s.inbox[i].Namelen], s.replyPktinfo(i))
}

// replyPktinfo leaves the interface to routing, except for IPv6, whose addresses may need one.
func (s *Socket) replyPktinfo(i int) []byte {
	pktinfo := s.slots[i].pktinfo[:s.inbox[i].Controllen]
	switch data := unsafe.Pointer(&s.slots[i].pktinfo[unix.CmsgLen(0)]); len(pktinfo) {
	case unix.CmsgSpace(unix.SizeofInet4Pktinfo):
		info := (*unix.Inet4Pktinfo)(data)
		info.Ifindex = 0
		if info.Spec_dst == [4]byte{} { // it was queued before we inherited the socket
			info.Spec_dst = info.Addr
		}
	case unix.CmsgSpace(unix.SizeofInet6Pktinfo):
		if info := (*unix.Inet6Pktinfo)(data); netip.AddrFrom16(info.Addr).Is4In6() {
			info.Ifindex = 0
		}
	}
	return pktinfo
}

// Flush sends what is queued.
func (s *Socket) Flush() { s.replies.flush(s.raw) }

// A ReturnPath is what a reply needs once its batch is gone.
type ReturnPath struct {
	socket                  *Socket
	pktinfo                 [pktinfoSpace]byte
	client                  [unix.SizeofSockaddrInet6]byte
	pktinfoSize, clientSize uint8
}

// ReturnPath binds the caller to send one reply along it.
func (s *Socket) ReturnPath(i int) ReturnPath {
	s.unanswered.Add(1)
	path := ReturnPath{socket: s, client: s.slots[i].client, clientSize: uint8(s.inbox[i].Namelen)}
	path.pktinfoSize = uint8(copy(path.pktinfo[:], s.replyPktinfo(i)))
	return path
}
