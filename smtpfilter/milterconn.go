package smtpfilter

import (
	"bufio"
	"bytes"
	"encoding/binary"
	"errors"
	"io"
	"net"
	"slices"
)

// Postfix's default limit for a header field is a tenth of this.
const maxMilterPacket = 1<<20 + 1

var errBadPacket = errors.New("not a milter packet")

// A milterConn passes on whole, sound packets only. go-milter indexes into them
// unchecked, in a goroutine whose panic would end the process.
type milterConn struct {
	net.Conn
	reader         *bufio.Reader
	packet, unread []byte
}

func newMilterConn(conn net.Conn) net.Conn {
	return &milterConn{Conn: conn, reader: bufio.NewReader(conn)}
}

func (c *milterConn) Read(buffer []byte) (int, error) {
	if len(c.unread) == 0 {
		if err := c.readPacket(); err != nil {
			return 0, err
		}
	}
	n := copy(buffer, c.unread)
	c.unread = c.unread[n:]
	return n, nil
}

func (c *milterConn) readPacket() error {
	const lengthSize = 4
	length, err := c.reader.Peek(lengthSize)
	if err != nil {
		return err
	}
	size := binary.BigEndian.Uint32(length)
	if size == 0 || size > maxMilterPacket {
		return errBadPacket
	}
	c.packet = slices.Grow(c.packet[:0], lengthSize+int(size))[:lengthSize+int(size)]
	if _, err := io.ReadFull(c.reader, c.packet); err != nil {
		return err
	}
	_, afterFirstString, terminated := bytes.Cut(c.packet[lengthSize+1:], []byte{0})
	switch command := c.packet[lengthSize]; {
	case command == 'C' && len(afterFirstString) == 0, (command == 'M' || command == 'R') && !terminated:
		return errBadPacket
	}
	c.unread = c.packet
	return nil
}
