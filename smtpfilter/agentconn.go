package smtpfilter

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"net"
)

// It wraps net.ErrClosed, which go-smtp takes quietly between commands.
var errRelayGone = fmt.Errorf("the relay hung up: %w", net.ErrClosed)

// An agentConn steers go-smtp away from what it gets wrong.
type agentConn struct{ net.Conn }

func newAgentConn(conn net.Conn) net.Conn { return agentConn{conn} }

func (c agentConn) Read(buffer []byte) (int, error) {
	n, err := c.Conn.Read(buffer)
	// It misses the line end in CR CR LF, and with that perhaps the final dot.
	// The stray CR would become a space on the way out in any case.
	for rest := buffer[:n]; ; {
		at := bytes.Index(rest, []byte("\r\r"))
		if at < 0 {
			break
		}
		rest[at], rest = ' ', rest[at+1:]
	}
	// It takes EOF within a BDAT chunk for the end of the chunk.
	if errors.Is(err, io.EOF) {
		err = errRelayGone
	}
	return n, err
}

// Write leaves CHUNKING out of the greeting: after a BDAT that is reset, go-smtp
// can give the next message the first one's result.
func (c agentConn) Write(data []byte) (int, error) {
	if string(data) == "250-CHUNKING\r\n" {
		return len(data), nil
	}
	return c.Conn.Write(data)
}
