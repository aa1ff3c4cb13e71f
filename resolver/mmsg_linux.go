//go:build !portable

package resolver

import (
	"net"
	"sync"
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

// The sockets never block, so the raw calls can skip the scheduler's handoff.
func mmsg(call, fd uintptr, headers []mmsghdr) (int, syscall.Errno) {
	count, _, errno := unix.RawSyscall6(call, fd, uintptr(unsafe.Pointer(&headers[0])), uintptr(len(headers)), 0, 0, 0)
	return int(count), errno
}

// A sender queues packets for one socket at a time, and sends them with one call.
type sender struct {
	queued, sent int
	errno        syscall.Errno
	// Bound once, since a method value allocates.
	trySend func(fd uintptr) (done bool)
	headers *[batchSize]mmsghdr
	vectors *[batchSize]unix.Iovec
}

// queue keeps its arguments until flush. The last two may be empty.
func (s *sender) queue(packet, sockaddr, control []byte) {
	if s.trySend == nil {
		s.trySend, s.headers, s.vectors = s.sendmmsg, new([batchSize]mmsghdr), new([batchSize]unix.Iovec)
	}
	vector, header := &s.vectors[s.queued], &s.headers[s.queued].Msghdr
	vector.Base = &packet[0]
	vector.SetLen(len(packet))
	*header = unix.Msghdr{Name: unsafe.SliceData(sockaddr), Namelen: uint32(len(sockaddr)), Iov: vector, Iovlen: 1, Control: unsafe.SliceData(control)}
	header.SetControllen(len(control))
	s.queued++
}

// flush returns the last error. One unreachable client does not cost the others their replies.
func (s *sender) flush(raw syscall.RawConn) (err error) {
	if s.queued == 0 {
		return nil
	}
	if err = raw.Write(s.trySend); err == nil && s.errno != 0 {
		err = s.errno
	}
	s.queued, s.sent, s.errno = 0, 0, 0
	return err
}

func (s *sender) sendmmsg(fd uintptr) bool {
	for s.sent < s.queued {
		switch count, errno := mmsg(unix.SYS_SENDMMSG, fd, s.headers[s.sent:s.queued]); errno {
		case 0:
			s.sent += count
		case unix.EAGAIN:
			return false
		case unix.EINTR:
		default:
			s.sent, s.errno = s.sent+1, errno
		}
	}
	return true
}

func (s *sender) sendRequests(conn *net.UDPConn, attempts []*attempt) error {
	raw, err := conn.SyscallConn()
	if err != nil {
		return err
	}
	for _, a := range attempts {
		s.queue(a.request, nil, nil)
	}
	return s.flush(raw)
}

func (s *sender) sendReplies(replies []lateReply) {
	for i, reply := range replies {
		path := &reply.to.path
		s.queue(reply.wire, path.client[:path.clientSize], path.pktinfo[:path.pktinfoSize])
		if s.queued == batchSize || i+1 == len(replies) || replies[i+1].to.path.socket != path.socket {
			_ = s.flush(path.socket.raw) // the client will ask again
		}
	}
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
