package resolver

import (
	"encoding/binary"
	"net"
	"sync"
	"time"
)

const (
	streamWriteTimeout = 5 * time.Second
	flushSize          = 16 << 10
	// A client that lets more than this pile up is not reading.
	maxUnsent = 256 << 10
)

// A streamWriter gathers replies into few writes, and closes a connection that
// will not take them. At most one goroutine besides the reader ever waits on it.
type streamWriter struct {
	conn net.Conn
	// sending is held during a write, and guards spare.
	sending sync.Mutex
	spare   []byte

	mu     sync.Mutex
	unsent []byte
}

// write is for the reader, whose waiting slows the client down.
func (w *streamWriter) write(reply []byte) {
	if w.add(reply) >= flushSize {
		w.flush()
	}
}

func (w *streamWriter) flush() {
	w.sending.Lock()
	w.sendAndUnlock()
	w.sendUnlessBusy()
}

// post leaves the reply to the goroutine that is writing, if there is one.
func (w *streamWriter) post(reply []byte) {
	w.add(reply)
	w.sendUnlessBusy()
}

func (w *streamWriter) add(reply []byte) (unsent int) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if len(w.unsent) > maxUnsent {
		_ = w.conn.Close()
		w.unsent = nil
	}
	w.unsent = append(binary.BigEndian.AppendUint16(w.unsent, uint16(len(reply))), reply...)
	return len(w.unsent)
}

func (w *streamWriter) hasUnsent() bool {
	w.mu.Lock()
	defer w.mu.Unlock()
	return len(w.unsent) > 0
}

// Every writer looks again after it unlocks, so no reply is left behind.
func (w *streamWriter) sendUnlessBusy() {
	for w.hasUnsent() && w.sending.TryLock() {
		w.sendAndUnlock()
	}
}

func (w *streamWriter) sendAndUnlock() {
	defer w.sending.Unlock()
	w.mu.Lock()
	w.spare, w.unsent = w.unsent, w.spare[:0]
	w.mu.Unlock()
	if len(w.spare) == 0 {
		return
	}
	_ = w.conn.SetWriteDeadline(time.Now().Add(streamWriteTimeout))
	if _, err := w.conn.Write(w.spare); err != nil {
		_ = w.conn.Close()
	}
}
