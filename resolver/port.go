package resolver

import (
	"crypto/rand"
	"encoding/binary"
	"errors"
	"slices"
	"time"

	"github.com/strongname/strongname/resolver/internal/dnswire"
)

const (
	maxQueriesPerPort = 64
	// Some servers overshoot the size that we advertise.
	upstreamBufferSize = 4096
	// A socket can outlast its client's query, so the limit on queries does not
	// keep strangers from taking every descriptor, or all of Linux's 28,232 ports.
	maxStrangerPorts = 8192
)

var errNoPorts = errors.New("too many sockets are open")

// shareOfDescriptors leaves most of the process's descriptors to other uses.
func shareOfDescriptors(wanted int) int { return min(wanted, descriptorLimit()/4) }

// A port is a new connected UDP socket, so the kernel picks its number at random
// and drops packets from any other source. It sends once and closes at the last reply.
//
// Queries share a port only if they were read in one batch, which happens under
// load, when a socket for each would be most of the work. A forged packet holds one
// question, so it must still hit one port and one id, however many queries are open.
type port struct {
	conn portConn
	// open are the attempts with no reply yet.
	open   []*attempt
	shared bool
	// allowance, unless nil, has a place that the port holds.
	allowance chan struct{}
}

// sendFromNewPort takes attempts for one peer.
func sendFromNewPort(attempts []*attempt, b *batch) {
	p := &port{open: attempts, shared: len(attempts) > 1}
	if first := attempts[0]; !first.key.isOwn() {
		p.allowance = first.forwarder.strangerPorts
		select {
		case p.allowance <- struct{}{}:
		default:
			p.fail(errNoPorts, b)
			return
		}
	}
	p.writeRequests()
	var err error
	if p.conn, err = b.sender.dialAndSend(attempts[0].peer.addr, attempts); err != nil {
		p.giveUpPlace()
		p.fail(err, b)
		return
	}
	go p.awaitReplies()
}

func (p *port) giveUpPlace() {
	if p.allowance != nil {
		<-p.allowance
	}
}

// writeRequests gives each a random id of its own.
func (p *port) writeRequests() {
	size := 0
	for _, a := range p.open {
		size += a.requestSize()
	}
	space := make([]byte, 2*len(p.open), 2*len(p.open)+size)
	_, _ = rand.Read(space) // never fails
	for i, a := range p.open {
		id := space[2*i:][:2]
		for slices.ContainsFunc(p.open[:i], func(other *attempt) bool { return other.id == dnswire.Uint16At(id, 0) }) {
			_, _ = rand.Read(id)
		}
		a.id = binary.BigEndian.Uint16(id)
		a.request = a.appendRequest(space[len(space):])
		space = space[:len(space)+len(a.request)]
	}
}

func (p *port) awaitReplies() {
	defer p.giveUpPlace()
	defer p.conn.Close()
	err := p.conn.SetReadDeadline(time.Now().Add(upstreamTimeout))
	if err == nil {
		err = p.receive()
	}
	if err != nil {
		b := newBatch()
		defer b.release()
		p.fail(err, b)
	}
}

// take ignores what matches no query: a forgery must not end the wait for the real reply.
func (p *port) take(packet []byte, b *batch) {
	// An error with no question could hit any id of a shared port.
	if len(packet) < dnswire.HeaderSize || p.shared && dnswire.Uint16At(packet, dnswire.OffsetQuestions) == 0 {
		return
	}
	id := dnswire.Uint16At(packet, 0)
	i := slices.IndexFunc(p.open, func(a *attempt) bool { return a.id == id })
	if i < 0 || !dnswire.RepliesTo(p.open[i].request, packet) {
		return
	}
	a := p.open[i]
	p.open[i] = p.open[0]
	p.open = p.open[1:]
	if dnswire.Uint16At(packet, dnswire.OffsetFlags)&dnswire.FlagTC != 0 || len(packet) == upstreamBufferSize {
		a.truncated = true
		b.attempts = append(b.attempts, a)
		return
	}
	a.takeReply(packet, b)
}

func (p *port) fail(err error, b *batch) {
	for _, a := range p.open {
		a.owner.settle(a, nil, err, b)
	}
}
