package smtpfilter

import (
	"bufio"
	"bytes"
	"io"
	"os"
	"slices"
)

const spoolInMemory = 256 << 10

// A spool holds one message while it is delivered, in memory if it is small.
// It is written once and may then be read many times, concurrently.
type spool struct {
	memory   []byte
	file     *os.File
	buffered *bufio.Writer
	size     int64
	eightBit bool
}

// newSpool returns what fill wrote. The caller must close it.
func newSpool(fill func(io.Writer) error) (*spool, error) {
	s := new(spool)
	err := fill(s)
	if err == nil && s.file != nil {
		err = s.buffered.Flush()
	}
	if err != nil {
		s.close()
		return nil, err
	}
	return s, nil
}

func (s *spool) Write(data []byte) (int, error) {
	s.size += int64(len(data))
	s.eightBit = s.eightBit || slices.ContainsFunc(data, func(c byte) bool { return c >= 0x80 })
	if s.size <= spoolInMemory {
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

func (s *spool) from(offset int64) *io.SectionReader {
	if s.file != nil {
		return io.NewSectionReader(s.file, offset, s.size-offset)
	}
	return io.NewSectionReader(bytes.NewReader(s.memory), offset, s.size-offset)
}

func (s *spool) close() {
	if s.file != nil {
		_ = s.file.Close()
		_ = os.Remove(s.file.Name())
	}
}
