//go:build peers && linux

package integration

import (
	"bytes"
	"encoding/binary"
	"errors"
	"net/netip"
	"runtime"
	"testing"
	"time"
	"unsafe"

	"github.com/miekg/dns"
	"golang.org/x/sys/unix"

	. "github.com/strongname/strongname/internal/testkit"
)

// The load is a closed loop: each socket sends a volley, and the next when that
// is answered. A volley is one segmented send, so a query costs the load far
// less than it costs any server, and the server is what is measured.
const (
	loadSockets = 8
	volley      = 16
	lostAfter   = 500 * time.Millisecond
)

var benchAddresses = [][]byte{{0, 4, 192, 0, 2, 1}, {0, 4, 192, 0, 2, 2}} // RDLENGTH and RDATA

type tally struct {
	right, wrong, lost int
	elapsed            time.Duration
}

func (t *tally) count(right bool) {
	if right {
		t.right++
	} else {
		t.wrong++
	}
}

func (t *tally) add(other tally) {
	*t = tally{t.right + other.right, t.wrong + other.wrong, t.lost + other.lost, t.elapsed + other.elapsed}
}

// queries goes round and round some numbered names. Each query has the same
// length, and the low bits of its number as id.
type queries struct {
	template    []byte
	count, next int
}

const digitsAt, digits = 12 + len("\x08h"), 7

func newQueries(suffix string, count int) *queries {
	return &queries{template: Must(new(dns.Msg).SetQuestion("h0000000."+suffix+".", dns.TypeA).SetEdns0(1232, false).Pack()), count: count}
}

func (q *queries) appendNext(out []byte) []byte {
	out = append(out, q.template...)
	query, number := out[len(out)-len(q.template):], q.next
	q.next = (q.next + 1) % q.count
	binary.BigEndian.PutUint16(query, uint16(number))
	for i := digitsAt + digits - 1; i >= digitsAt; i-- {
		query[i], number = byte('0'+number%10), number/10
	}
	return out
}

// isRight checks the id against the question, the rcode and both addresses.
func (q *queries) isRight(reply []byte) bool {
	const optSize = 11
	if len(reply) < len(q.template) {
		return false
	}
	number := 0
	for _, digit := range reply[digitsAt:][:digits] {
		number = 10*number + int(digit-'0')
	}
	records, echoed := bytes.CutPrefix(reply[digitsAt+digits:], q.template[digitsAt+digits:len(q.template)-optSize])
	return echoed && binary.BigEndian.Uint16(reply) == uint16(number) && reply[3]&0xf == dns.RcodeSuccess && reply[7] == 2 &&
		bytes.Contains(records, benchAddresses[0]) && bytes.Contains(records, benchAddresses[1])
}

type loadSocket struct {
	fd          int
	outstanding int
	sentAt      time.Time
}

type message struct {
	unix.Msghdr
	size uint32
}

func onLoadCore[T any](run func() T) T {
	result := make(chan T)
	go func() {
		runtime.LockOSThread() // and never unlocked, so the pinned thread ends with the goroutine
		var only unix.CPUSet
		only.Set(loadCore)
		Must(0, unix.SchedSetaffinity(0, &only))
		// The load polls, so it must give way to the upstream on its core.
		Must(0, unix.Setpriority(unix.PRIO_PROCESS, unix.Gettid(), 10))
		result <- run()
	}()
	return <-result
}

func connectToServer(kind int) (fd int) {
	server := netip.MustParseAddrPort(sinAddr)
	fd = Must(unix.Socket(unix.AF_INET, kind|unix.SOCK_CLOEXEC, 0))
	Must(0, unix.Connect(fd, &unix.SockaddrInet4{Addr: server.Addr().As4(), Port: int(server.Port())}))
	return fd
}

// load sends queries over UDP for a set time.
func load(q *queries, duration time.Duration) tally {
	return onLoadCore(func() tally { return loadFromThisThread(q, duration) })
}

func loadFromThisThread(q *queries, duration time.Duration) (total tally) {
	var sockets [loadSockets]loadSocket
	for i := range sockets {
		fd := connectToServer(unix.SOCK_DGRAM | unix.SOCK_NONBLOCK)
		defer unix.Close(fd)
		Must(0, unix.SetsockoptInt(fd, unix.SOL_UDP, unix.UDP_SEGMENT, len(q.template)))
		sockets[i].fd = fd
	}
	buffers, vectors, messages := new([volley][1232]byte), new([volley]unix.Iovec), new([volley]message)
	for i := range messages {
		vectors[i].Base = &buffers[i][0]
		vectors[i].SetLen(len(buffers[i]))
		messages[i].Iov, messages[i].Iovlen = &vectors[i], 1
	}
	var out []byte
	began := time.Now()
	for busy := true; busy; {
		now := time.Now()
		sending := now.Sub(began) < duration
		busy, total.elapsed = sending, now.Sub(began)
		for i := range sockets {
			s := &sockets[i]
			count, _, errno := unix.RawSyscall6(unix.SYS_RECVMMSG, uintptr(s.fd), uintptr(unsafe.Pointer(messages)), volley, 0, 0, 0)
			for j := 0; errno == 0 && j < int(count); j++ {
				s.outstanding--
				total.count(q.isRight(buffers[j][:messages[j].size]))
			}
			if s.outstanding > 0 && now.Sub(s.sentAt) > lostAfter {
				total.lost, s.outstanding = total.lost+s.outstanding, 0
			}
			if s.outstanding <= 0 && sending {
				for out = out[:0]; len(out) < volley*len(q.template); {
					out = q.appendNext(out)
				}
				Must(unix.Write(s.fd, out))
				s.outstanding, s.sentAt = volley, now
			}
			busy = busy || s.outstanding > 0
		}
	}
	return total
}

// loadOverTCP pipelines the same volleys on as many connections.
func loadOverTCP(q *queries, duration time.Duration) tally {
	return onLoadCore(func() (total tally) {
		var fds [loadSockets]int
		var out []byte
		send := func(fd int) {
			out = out[:0]
			for range volley {
				out = q.appendNext(binary.BigEndian.AppendUint16(out, uint16(len(q.template))))
			}
			Must(unix.Write(fd, out))
		}
		for i := range fds {
			fds[i] = connectToServer(unix.SOCK_STREAM)
			defer unix.Close(fds[i])
			Must(0, unix.SetsockoptInt(fds[i], unix.IPPROTO_TCP, unix.TCP_NODELAY, 1))
			send(fds[i])
		}
		var unread [loadSockets][]byte
		var answered [loadSockets]int
		buffer := make([]byte, 1<<16)
		for began := time.Now(); total.elapsed < duration; total.elapsed = time.Since(began) {
			for i, fd := range fds {
				size, _, err := unix.Recvfrom(fd, buffer, unix.MSG_DONTWAIT)
				if err != nil {
					continue
				}
				rest := append(unread[i], buffer[:size]...) //nolint:gocritic // moved back below
				for len(rest) >= 2 && len(rest) >= 2+int(binary.BigEndian.Uint16(rest)) {
					end := 2 + int(binary.BigEndian.Uint16(rest))
					total.count(q.isRight(rest[2:end]))
					if rest, answered[i] = rest[end:], answered[i]+1; answered[i]%volley == 0 {
						send(fd)
					}
				}
				unread[i] = append(unread[i][:0], rest...)
				// A server that leaves Nagle's algorithm on would else wait for our delayed ACK.
				Must(0, unix.SetsockoptInt(fd, unix.IPPROTO_TCP, unix.TCP_QUICKACK, 1))
			}
		}
		return total
	})
}

// pace sends queries on a fixed schedule and returns each one's delay. A reply that
// holds up the next query is charged for that one's wait too.
func pace(b testing.TB, q *queries, perSecond, count int) []time.Duration {
	return onLoadCore(func() (delays []time.Duration) {
		fd, reply := connectToServer(unix.SOCK_DGRAM), make([]byte, 1232)
		defer unix.Close(fd)
		Must(0, unix.SetsockoptTimeval(fd, unix.SOL_SOCKET, unix.SO_RCVTIMEO, &unix.Timeval{Sec: 2}))
		for due := time.Now(); len(delays) < count; {
			query := q.appendNext(nil)
			for due = due.Add(time.Second / time.Duration(perSecond)); time.Now().Before(due); { //nolint:revive // a sleep would add its own jitter
			}
			Must(unix.Write(fd, query))
			size, err := unix.Read(fd, reply)
			for errors.Is(err, unix.EINTR) {
				size, err = unix.Read(fd, reply)
			}
			if delays = append(delays, time.Since(due)); err != nil || !q.isRight(reply[:size]) {
				b.Errorf("a reply was lost or wrong: %v", err)
				break
			}
		}
		return delays
	})
}
