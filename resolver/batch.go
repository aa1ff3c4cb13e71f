package resolver

import (
	"slices"
	"sync"
)

// A batch gathers what one goroutine has to send, so that it goes out in few
// system calls and with no lock held.
type batch struct {
	attempts []*attempt
	replies  []lateReply
	// space holds the replies' bytes.
	space  []byte
	sender sender
}

// A lateReply is for a UDP query that missed the cache.
type lateReply struct {
	to   *pendingQuery
	wire []byte
}

var batches = sync.Pool{New: func() any { return new(batch) }}

func newBatch() *batch {
	return batches.Get().(*batch) //nolint:forcetypeassert // the pool holds nothing else
}

// release flushes a batch, which must not be used again.
func (b *batch) release() {
	b.flush()
	batches.Put(b)
}

func (b *batch) reply(to *pendingQuery, a *answer) {
	const spaceSize = 16 << 10
	if cap(b.space)-len(b.space) < ednsSize {
		b.space = make([]byte, 0, spaceSize)
	}
	to.server.ledger.addAnswer(a)
	wire := a.appendReply(b.space[len(b.space):], &to.query, to.server.forwarder.now(), to.limit)
	b.space = b.space[:len(b.space)+len(wire)]
	b.replies = append(b.replies, lateReply{to, wire})
}

func (b *batch) flush() {
	// An attempt that cannot be sent may add another.
	for sent := 0; sent < len(b.attempts); {
		sent += b.sendNext(b.attempts[sent:])
	}
	clear(b.attempts)
	b.attempts = b.attempts[:0]

	b.sender.sendReplies(b.replies)
	for _, reply := range b.replies {
		reply.to.path.socket.owed.Done()
	}
	clear(b.replies)
	b.replies, b.space = b.replies[:0], b.space[:0]
}

// sendNext sends the first attempt with those that can share its port, which it
// moves to the front. It returns their number.
func (b *batch) sendNext(attempts []*attempt) (count int) {
	first := attempts[0]
	if first.usesStream() {
		go first.exchangeOverStream()
		return 1
	}
	for i, a := range attempts {
		if count < maxQueriesPerPort && a.peer == first.peer && a.key.isOwn() == first.key.isOwn() && !a.usesStream() {
			attempts[count], attempts[i] = a, attempts[count]
			count++
		}
	}
	sendFromNewPort(slices.Clone(attempts[:count]), b)
	return count
}
