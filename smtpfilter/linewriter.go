package smtpfilter

import (
	"bufio"
	"bytes"
	"io"
)

// A lineWriter makes every line end in CRLF. Servers disagree on whether a bare
// CR or LF ends a line, and so on where a message ends; after this none can.
// A bare LF becomes CRLF and a bare CR a space. Clean text is not changed.
type lineWriter struct {
	out       *bufio.Writer
	stuffDots bool

	midLine, afterCR bool
}

func newLineWriter(w io.Writer) *lineWriter { return &lineWriter{out: bufio.NewWriterSize(w, 16<<10)} }

func (w *lineWriter) Write(data []byte) (int, error) {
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
			if w.stuffDots && !w.midLine && rest[0] == '.' {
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

// endLine ends the last line, if need be. It does not flush.
func (w *lineWriter) endLine() {
	if w.midLine || w.afterCR {
		_, _ = w.Write([]byte("\n"))
	}
}
