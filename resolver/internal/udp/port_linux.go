//go:build !portable

package udp

import (
	"encoding/binary"
	"math"
	"net"
	"net/netip"
	"os"
	"strconv"
	"sync"
	"syscall"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

// A Port is a connected socket, so the kernel picks its number at random and drops
// packets from any other source.
type Port struct{ conn *os.File }

// A Dialer sends queries from new ports. The zero value is ready.
type Dialer struct{ sender sender }

// Queue keeps a query until the next Dial.
func (d *Dialer) Queue(query []byte) { d.sender.queue(query, nil, nil) }

// Dial makes three system calls before the queries leave, where package net
// would make seven. The runtime learns of the socket while they are on their way.
func (d *Dialer) Dial(addr netip.AddrPort) (Port, error) {
	defer d.sender.reset()
	var space [unix.SizeofSockaddrInet6]byte
	sockaddr, err := putSockaddr(&space, addr)
	if err != nil {
		return Port{}, err
	}
	fd, err := unix.Socket(int(binary.NativeEndian.Uint16(sockaddr)), unix.SOCK_DGRAM|unix.SOCK_NONBLOCK|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return Port{}, err
	}
	if _, _, errno := unix.RawSyscall(unix.SYS_CONNECT, uintptr(fd), uintptr(unsafe.Pointer(&space)), uintptr(len(sockaddr))); errno != 0 {
		err = errno
	} else {
		err = d.sender.sendOnce(uintptr(fd))
	}
	if err != nil {
		_ = unix.Close(fd)
		return Port{}, err
	}
	return Port{os.NewFile(uintptr(fd), "udp")}, nil
}

func putSockaddr(space *[unix.SizeofSockaddrInet6]byte, addr netip.AddrPort) ([]byte, error) {
	binary.BigEndian.PutUint16(space[2:], addr.Port())
	if addr.Addr().Is4() {
		binary.NativeEndian.PutUint16(space[:], unix.AF_INET)
		*(*[4]byte)(space[4:]) = addr.Addr().As4()
		return space[:unix.SizeofSockaddrInet4], nil
	}
	binary.NativeEndian.PutUint16(space[:], unix.AF_INET6)
	*(*[16]byte)(space[8:]) = addr.Addr().As16()
	if zone := addr.Addr().Zone(); zone != "" {
		index, err := strconv.Atoi(zone)
		if err != nil {
			link, err := net.InterfaceByName(zone)
			if err != nil {
				return nil, err
			}
			index = link.Index
		}
		binary.NativeEndian.PutUint32(space[24:], uint32(index))
	}
	return space[:], nil
}

// An inbox takes replies from upstreams. It is held only while packets are in it,
// so a port that waits costs little memory.
type inbox struct {
	headers  [MaxBurst / 2]mmsghdr
	vectors  [MaxBurst / 2]unix.Iovec
	received [MaxBurst / 2][]byte
	packets  *[MaxBurst / 2][MaxReplySize]byte
}

var inboxes = sync.Pool{New: func() any {
	in := &inbox{packets: new([MaxBurst / 2][MaxReplySize]byte)}
	for i := range in.headers {
		in.vectors[i].Base = &in.packets[i][0]
		in.vectors[i].SetLen(MaxReplySize)
		in.headers[i].Iov, in.headers[i].Iovlen = &in.vectors[i], 1
	}
	return in
}}

// Receive passes each burst of packets to take, until that expects no more or the
// deadline passes. take returns how many it still expects, and must keep none.
func (p Port) Receive(deadline time.Time, expected int, take func(packets [][]byte) int) error {
	raw, err := p.conn.SyscallConn()
	if err == nil {
		err = p.conn.SetReadDeadline(deadline)
	}
	var errno syscall.Errno
	read := func(fd uintptr) (done bool) {
		in := inboxes.Get().(*inbox) //nolint:forcetypeassert // the pool holds nothing else
		defer inboxes.Put(in)
		// One more than can be wanted, so that a short count shows that nothing is left.
		headers, count := in.headers[:min(expected+1, len(in.headers))], 0
		if count, errno = mmsg(unix.SYS_RECVMMSG, fd, headers); errno != 0 {
			return errno != unix.EAGAIN
		}
		for i := range count {
			in.received[i] = in.packets[i][:headers[i].size]
		}
		expected = take(in.received[:count])
		return expected == 0 || count == len(headers)
	}
	for err == nil && expected > 0 {
		if err = raw.Read(read); err == nil && errno != 0 && errno != unix.EINTR {
			err = errno
		}
	}
	return err
}

func descriptorLimit() int {
	var limit unix.Rlimit
	if unix.Getrlimit(unix.RLIMIT_NOFILE, &limit) != nil {
		return math.MaxInt32
	}
	return int(min(limit.Cur, math.MaxInt32))
}
