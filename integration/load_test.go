//go:build peers && linux

package integration

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"net/netip"
	"runtime"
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

// packQueries returns a query for each name, all of one length, with its index as id.
func packQueries(count int, suffix string) [][]byte {
	queries := make([][]byte, count)
	for i := range queries {
		query := new(dns.Msg).SetQuestion(fmt.Sprintf("h%07d.%s.", i, suffix), dns.TypeA).SetEdns0(1232, false)
		query.Id = uint16(i)
		queries[i] = Must(query.Pack())
	}
	return queries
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

// load sends the queries round and round from one core, for a set time.
func load(server netip.AddrPort, queries [][]byte, core int, duration time.Duration) tally {
	result := make(chan tally)
	go func() {
		runtime.LockOSThread() // and never unlocked, so the pinned thread ends with the goroutine
		var only unix.CPUSet
		only.Set(core)
		Must(0, unix.SchedSetaffinity(0, &only))
		result <- loadFromThisThread(server, queries, duration)
	}()
	return <-result
}

func loadFromThisThread(server netip.AddrPort, queries [][]byte, duration time.Duration) (total tally) {
	var sockets [loadSockets]loadSocket
	for i := range sockets {
		fd := Must(unix.Socket(unix.AF_INET, unix.SOCK_DGRAM|unix.SOCK_NONBLOCK|unix.SOCK_CLOEXEC, 0))
		defer unix.Close(fd)
		Must(0, unix.Connect(fd, &unix.SockaddrInet4{Addr: server.Addr().As4(), Port: int(server.Port())}))
		Must(0, unix.SetsockoptInt(fd, unix.SOL_UDP, unix.UDP_SEGMENT, len(queries[0])))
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
	for next, busy := 0, true; busy; {
		now := time.Now()
		sending := now.Sub(began) < duration
		busy, total.elapsed = sending, now.Sub(began)
		for i := range sockets {
			s := &sockets[i]
			count, _, errno := unix.RawSyscall6(unix.SYS_RECVMMSG, uintptr(s.fd), uintptr(unsafe.Pointer(messages)), volley, 0, 0, 0)
			for j := 0; errno == 0 && j < int(count); j++ {
				s.outstanding--
				total.count(isRight(buffers[j][:messages[j].size], queries))
			}
			if s.outstanding > 0 && now.Sub(s.sentAt) > lostAfter {
				total.lost, s.outstanding = total.lost+s.outstanding, 0
			}
			if s.outstanding <= 0 && sending {
				for out = out[:0]; len(out) < volley*len(queries[0]); next++ {
					out = append(out, queries[next%len(queries)]...)
				}
				Must(unix.Write(s.fd, out))
				s.outstanding, s.sentAt = volley, now
			}
			busy = busy || s.outstanding > 0
		}
	}
	return total
}

// isRight checks the id against the question, the rcode and both addresses.
func isRight(reply []byte, queries [][]byte) bool {
	const headerSize, optSize = 12, 11
	if len(reply) < len(queries[0]) || int(binary.BigEndian.Uint16(reply)) >= len(queries) {
		return false
	}
	query := queries[binary.BigEndian.Uint16(reply)]
	records, echoed := bytes.CutPrefix(reply[headerSize:], query[headerSize:len(query)-optSize])
	return echoed && reply[3]&0xf == dns.RcodeSuccess && reply[7] == 2 &&
		bytes.Contains(records, benchAddresses[0]) && bytes.Contains(records, benchAddresses[1])
}
