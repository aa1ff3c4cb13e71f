// Package udp sends and receives datagrams in batches, without allocating. It has
// all of the program's unsafe code. Off Linux, or with the "portable" build tag, it
// works a packet at a time.
//
// The batches of x/net/ipv4 allocate twice for each packet that is read and answered,
// and took 12 to 30% more CPU time in BenchmarkEcho, which counts the client's work too.
//
// A server gets its sockets from [Listen] or [Adopt], and reads each in one goroutine:
// [Socket.Receive], then for each packet [Socket.Packet] and [Socket.Queue], then
// [Socket.Flush]. For a query that must wait it takes a [Socket.ReturnPath] in
// place of Queue, and later any goroutine answers through [Replies].
//
// A client calls [Dialer.Queue] for each query and then [Dialer.Dial], which sends
// them from a new [Port]. It reads with [Port.Receive], and closes the port.
package udp

import (
	"net"
	"net/netip"
	"os"
	"sync"
	"time"

	"github.com/strongname/strongname/resolver/internal/dnswire"
)

const (
	// Room for any query that is worth an answer. A longer one is cut and gets FORMERR.
	maxQuerySize = 1500
	// MaxReplySize is where a reply from an upstream is cut. Some servers overshoot
	// the size that we advertise.
	MaxReplySize = 4096
	// MaxBurst is the most packets that a [Dialer] can send.
	MaxBurst = 64
	// Room for a burst while the reader is off the CPU. The kernel may grant less.
	receiveBuffer = 4 << 20
)

// ShareOfDescriptors returns wanted, or less if that would not leave most of the
// process's descriptors to other uses.
func ShareOfDescriptors(wanted int) int { return min(wanted, descriptorLimit()/4) }

// Listen binds an address, with one socket for each goroutine that should read it.
// On an error it returns those that it had opened too, for the caller to close.
func Listen(network string, addr netip.AddrPort) ([]*Socket, error) {
	sockets, err := listen(network, addr)
	for _, s := range sockets {
		_ = s.conn.SetReadBuffer(receiveBuffer)
	}
	return sockets, err
}

// Adopt is [Listen] for sockets that are bound to addr already. It uses copies of them.
func Adopt(files []*os.File, addr netip.Addr) (sockets []*Socket, _ error) {
	for _, file := range files {
		for range max(1, sharedReaders()/len(files)) {
			conn, err := net.FilePacketConn(file)
			if err != nil {
				return sockets, err
			}
			s, err := newSocket(conn, addr)
			sockets = append(sockets, s)
			if err != nil {
				return sockets, err
			}
		}
	}
	return sockets, nil
}

// StopReading makes Receive fail with a timeout from now on. Replies can still be sent.
func (s *Socket) StopReading() { _ = s.conn.SetReadDeadline(time.Now()) }

// Close waits until each [ReturnPath] that was taken has had its reply.
func (s *Socket) Close() {
	s.unanswered.Wait()
	_ = s.conn.Close()
}

// Replies gathers the replies to queries of earlier batches, so that they go out
// in few system calls. The zero value is ready, for one goroutine at a time.
type Replies struct {
	queued []lateReply
	// space holds the replies' bytes.
	space  []byte
	sender sender
}

type lateReply struct {
	to     *ReturnPath
	packet []byte
}

var spareReplies = sync.Pool{New: func() any { return new(Replies) }}

// NewReplies is for a goroutine that has none of its own. It must call [Replies.Release].
func NewReplies() *Replies {
	return spareReplies.Get().(*Replies) //nolint:forcetypeassert // the pool holds nothing else
}

// Release flushes the replies, which must not be used again.
func (r *Replies) Release() {
	r.Flush()
	spareReplies.Put(r)
}

// Buffer returns an empty buffer for the next reply.
func (r *Replies) Buffer() []byte {
	const spaceSize = 16 << 10
	if cap(r.space)-len(r.space) < dnswire.EDNSSize {
		r.space = make([]byte, 0, spaceSize)
	}
	return r.space[len(r.space):]
}

// Queue takes the reply that was appended to the last Buffer.
func (r *Replies) Queue(to *ReturnPath, size int) {
	start := len(r.space)
	r.space = r.space[:start+size]
	r.queued = append(r.queued, lateReply{to, r.space[start:]})
}

// Flush sends what is queued.
func (r *Replies) Flush() {
	r.sender.sendReplies(r.queued)
	for _, reply := range r.queued {
		reply.to.socket.unanswered.Done()
	}
	clear(r.queued)
	r.queued, r.space = r.queued[:0], r.space[:0]
}

// Close frees the port's number.
func (p Port) Close() { _ = p.conn.Close() }
