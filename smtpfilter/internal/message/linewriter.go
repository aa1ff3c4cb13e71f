package message

import (
	"bufio"
	"bytes"
	"io"
)

// A LineWriter makes every line end in CRLF. Servers disagree on whether a bare
// CR or LF ends a line, and so on where a message ends; after this none can.
// A bare LF becomes CRLF and a bare CR a space. Clean text is not changed.
type LineWriter struct {
	out *bufio.Writer
	// StuffDots doubles the dot that begins a line, for DATA.
	StuffDots bool

	midLine, afterCR bool
}

// NewLineWriter returns a LineWriter that buffers until [LineWriter.Finish].
func NewLineWriter(w io.Writer) *LineWriter { return &LineWriter{out: bufio.NewWriterSize(w, 16<<10)} }

func (w *LineWriter) Write(data []byte) (int, error) {
	for rest := data; len(rest) > 0; {
		if w.afterCR && rest[0] != '\n' {
			_ = w.out.WriteByte(' ') // errors are sticky
			w.midLine = true
		}
		w.afterCR = rest[0] == '\r'
		size := 1
		switch rest[0] {
		case '\r':
		case '\n':
			_, _ = w.out.WriteString("\r\n")
			w.midLine = false
		default:
			if w.StuffDots && !w.midLine && rest[0] == '.' {
				_ = w.out.WriteByte('.')
			}
			text, _, _ := bytes.Cut(rest[:min(len(rest), 1<<10)], []byte("\n"))
			text, _, _ = bytes.Cut(text, []byte("\r"))
			_, _ = w.out.Write(text)
			w.midLine, size = true, len(text)
		}
		rest = rest[size:]
	}
	if _, err := w.out.Write(nil); err != nil {
		return 0, err
	}
	return len(data), nil
}

// EndLine ends the last line, if need be.
func (w *LineWriter) EndLine() {
	if w.midLine || w.afterCR {
		_, _ = w.Write([]byte("\n"))
	}
}

// Finish ends the last line, flushes, and returns the first error of any write.
func (w *LineWriter) Finish() error {
	w.EndLine()
	return w.out.Flush()
}
