package upstream

import (
	"crypto/rand"
	"encoding/binary"
	"errors"
	"slices"
	"time"

	"github.com/strongname/strongname/resolver/internal/cache"
	"github.com/strongname/strongname/resolver/internal/dnswire"
	"github.com/strongname/strongname/resolver/internal/udp"
)

// A socket can outlast its client's query, so the limit on queries does not
// keep strangers from taking every descriptor, or all of Linux's 28,232 ports.
const maxStrangerPorts = 8192

var errNoPorts = errors.New("too many sockets are open")

// A port is a new UDP socket. It sends once and closes at the last reply.
//
// Queries share a port only if they were in one Outbox, which happens under load,
// when a socket for each would be most of the work. A forged packet holds one
// question, so it must still hit one port and one id, however many queries are open.
type port struct {
	socket udp.Port
	// open are the attempts with no reply yet.
	open   []*attempt
	shared bool
	// allowance, unless nil, has a place that the port holds.
	allowance chan struct{}
}

// sendFromNewPort takes attempts on one link.
func sendFromNewPort(attempts []*attempt, out *Outbox) {
	p, first := &port{open: attempts, shared: len(attempts) > 1}, attempts[0]
	if !first.key.Has(cache.Own) {
		p.allowance = first.client.strangerPorts
		select {
		case p.allowance <- struct{}{}:
		default:
			p.fail(errNoPorts, out)
			return
		}
	}
	p.queueRequests(&out.dialer)
	var err error
	p.socket, err = out.dialer.Dial(first.peer.addr)
	if err != nil {
		p.giveUpPlace()
		p.fail(err, out)
		return
	}
	go p.awaitReplies()
}

func (p *port) giveUpPlace() {
	if p.allowance != nil {
		<-p.allowance
	}
}

// queueRequests gives each a random id of its own.
func (p *port) queueRequests(dialer *udp.Dialer) {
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
		dialer.Queue(a.request)
	}
}

func (p *port) awaitReplies() {
	defer p.giveUpPlace()
	defer p.socket.Close()
	if err := p.socket.Receive(time.Now().Add(Timeout), len(p.open), p.takeBurst); err != nil {
		out := NewOutbox()
		defer out.Release()
		p.fail(err, out)
	}
}

func (p *port) takeBurst(packets [][]byte) (stillOpen int) {
	out := NewOutbox()
	defer out.Release()
	for _, packet := range packets {
		p.take(packet, out)
	}
	return len(p.open)
}

// take ignores what matches no query: a forgery must not end the wait for the real reply.
func (p *port) take(packet []byte, out *Outbox) {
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
	if dnswire.Uint16At(packet, dnswire.OffsetFlags)&dnswire.FlagTC != 0 || len(packet) == udp.MaxReplySize {
		a.truncated = true
		out.attempts = append(out.attempts, a)
		return
	}
	a.takeReply(packet, out)
}

func (p *port) fail(err error, out *Outbox) {
	for _, a := range p.open {
		a.owner.attemptEnded(a, nil, err, out)
	}
}
