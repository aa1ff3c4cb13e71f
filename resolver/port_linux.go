//go:build !portable

package resolver

import (
	"encoding/binary"
	"math"
	"net"
	"net/netip"
	"os"
	"strconv"
	"sync"
	"syscall"
	"unsafe"

	"golang.org/x/sys/unix"
)

type portConn = *os.File

// dialAndSend makes three system calls before the queries leave, where package net
// would make seven. The runtime learns of the socket while they are on their way.
func (s *sender) dialAndSend(addr netip.AddrPort, attempts []*attempt) (portConn, error) {
	var space [unix.SizeofSockaddrInet6]byte
	sockaddr, err := putSockaddr(&space, addr)
	if err != nil {
		return nil, err
	}
	fd, err := unix.Socket(int(binary.NativeEndian.Uint16(sockaddr)), unix.SOCK_DGRAM|unix.SOCK_NONBLOCK|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return nil, err
	}
	if _, _, errno := unix.RawSyscall(unix.SYS_CONNECT, uintptr(fd), uintptr(unsafe.Pointer(&space)), uintptr(len(sockaddr))); errno != 0 {
		err = errno
	} else {
		for _, a := range attempts {
			s.queue(a.request, nil, nil)
		}
		err = s.sendOnce(uintptr(fd))
	}
	if err != nil {
		_ = unix.Close(fd)
		return nil, err
	}
	return os.NewFile(uintptr(fd), "udp"), nil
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
	headers [batchSize / 2]mmsghdr
	vectors [batchSize / 2]unix.Iovec
	packets *[batchSize / 2][upstreamBufferSize]byte
}

var inboxes = sync.Pool{New: func() any {
	in := &inbox{packets: new([batchSize / 2][upstreamBufferSize]byte)}
	for i := range in.headers {
		in.vectors[i].Base = &in.packets[i][0]
		in.vectors[i].SetLen(upstreamBufferSize)
		in.headers[i].Iov, in.headers[i].Iovlen = &in.vectors[i], 1
	}
	return in
}}

// receive passes packets to take until the port has no query open.
func (p *port) receive() error {
	raw, err := p.conn.SyscallConn()
	if err != nil {
		return err
	}
	var errno syscall.Errno
	read := func(fd uintptr) bool {
		in, b := inboxes.Get().(*inbox), newBatch() //nolint:forcetypeassert // the pool holds nothing else
		defer inboxes.Put(in)
		defer b.release()
		// One more than can be wanted, so that a short count shows that nothing is left.
		headers, count := in.headers[:min(len(p.open)+1, len(in.headers))], 0
		if count, errno = mmsg(unix.SYS_RECVMMSG, fd, headers); errno != 0 {
			return errno != unix.EAGAIN
		}
		for i := range count {
			p.take(in.packets[i][:headers[i].size], b)
		}
		return len(p.open) == 0 || count == len(headers)
	}
	for err == nil && len(p.open) > 0 {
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
