//go:build !portable

package udp

import (
	"syscall"
	"unsafe"

	"golang.org/x/sys/unix"
)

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
	headers *[MaxBurst]mmsghdr
	vectors *[MaxBurst]unix.Iovec
}

// queue keeps its arguments until flush. The last two may be empty.
func (s *sender) queue(packet, sockaddr, control []byte) {
	if s.trySend == nil {
		s.trySend, s.headers, s.vectors = s.sendmmsg, new([MaxBurst]mmsghdr), new([MaxBurst]unix.Iovec)
	}
	vector, header := &s.vectors[s.queued], &s.headers[s.queued].Msghdr
	vector.Base = &packet[0]
	vector.SetLen(len(packet))
	*header = unix.Msghdr{Name: unsafe.SliceData(sockaddr), Namelen: uint32(len(sockaddr)), Iov: vector, Iovlen: 1, Control: unsafe.SliceData(control)}
	header.SetControllen(len(control))
	s.queued++
}

// flush gives up on a packet that cannot be sent: its client will ask again.
func (s *sender) flush(raw syscall.RawConn) {
	if s.queued > 0 {
		_ = raw.Write(s.trySend) // fails only once the socket is closed
		s.reset()
	}
}

func (s *sender) reset() { s.queued, s.sent = 0, 0 }

// sendOnce is for a new socket, whose buffer has room.
func (s *sender) sendOnce(fd uintptr) error {
	s.errno = 0
	s.sendmmsg(fd)
	if s.errno != 0 {
		return s.errno
	}
	return nil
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

func (s *sender) sendReplies(replies []lateReply) {
	for i, reply := range replies {
		path := reply.to
		s.queue(reply.packet, path.client[:path.clientSize], path.pktinfo[:path.pktinfoSize])
		if s.queued == MaxBurst || i+1 == len(replies) || replies[i+1].to.socket != path.socket {
			s.flush(path.socket.raw)
		}
	}
}
