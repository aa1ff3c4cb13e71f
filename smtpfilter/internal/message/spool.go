// Package message holds and reads a mail message, and keeps its exact bytes.
//
// [NewSpool] takes one in. [ReadHeader] reads from its start, and says where the
// body begins. A [LineWriter] makes it safe to send on.
package message

import (
	"bufio"
	"bytes"
	"io"
	"os"
	"slices"
)

const maxInMemory = 256 << 10

// A Spool holds one message while it is delivered, in memory if it is small.
// It is written once and may then be read many times, concurrently.
type Spool struct {
	memory   []byte
	file     *os.File
	buffered *bufio.Writer
	size     int64
	eightBit bool
}

// NewSpool returns what fill wrote. The caller must close it.
func NewSpool(fill func(io.Writer) error) (*Spool, error) {
	s := new(Spool)
	err := fill(s)
	if err == nil && s.file != nil {
		err = s.buffered.Flush()
	}
	if err != nil {
		s.Close()
		return nil, err
	}
	return s, nil
}

func (s *Spool) Write(data []byte) (int, error) {
	s.size += int64(len(data))
	s.eightBit = s.eightBit || slices.ContainsFunc(data, func(c byte) bool { return c >= 0x80 })
	if s.size <= maxInMemory {
		s.memory = append(s.memory, data...)
		return len(data), nil
	}
	if s.file == nil {
		file, err := os.CreateTemp("", "sin-spool-")
		if err != nil {
			return 0, err
		}
		_ = os.Remove(file.Name()) // where the system allows, so that a crash leaves no mail behind
		s.file, s.buffered = file, bufio.NewWriterSize(file, 64<<10)
		_, _ = s.buffered.Write(s.memory) // the error is sticky
		s.memory = nil
	}
	return s.buffered.Write(data)
}

// From returns a new reader of all that follows an offset.
func (s *Spool) From(offset int64) *io.SectionReader {
	if s.file != nil {
		return io.NewSectionReader(s.file, offset, s.size-offset)
	}
	return io.NewSectionReader(bytes.NewReader(s.memory), offset, s.size-offset)
}

// Size is in bytes.
func (s *Spool) Size() int64 { return s.size }

// EightBit reports whether any byte is outside ASCII.
func (s *Spool) EightBit() bool { return s.eightBit }

// Close gives up the file, if there is one.
func (s *Spool) Close() {
	if s.file != nil {
		_ = s.file.Close()
		_ = os.Remove(s.file.Name())
	}
}
