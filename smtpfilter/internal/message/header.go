package message

import (
	"bufio"
	"errors"
	"io"
	"strings"
	"unicode/utf8"
)

// MaxHeaderSize is the most that [ReadHeader] reads.
const MaxHeaderSize = 1 << 20

// ErrHeaderTooLarge means that a header is over [MaxHeaderSize].
var ErrHeaderTooLarge = errors.New("the message's header is larger than 1 MiB")

// A Field is a header field's exact bytes, with its folding and line end.
type Field string

// Name is in lower case.
func (f Field) Name() string {
	name, _, _ := strings.Cut(string(f), ":")
	return strings.ToLower(strings.TrimRight(name, " \t"))
}

// Value is unfolded and trimmed.
func (f Field) Value() string {
	_, value, _ := strings.Cut(string(f), ":")
	return strings.TrimSpace(strings.NewReplacer("\r", "", "\n", "").Replace(value))
}

// A Header is kept as it came, which no parsing library promises.
type Header struct {
	Fields []Field
	// Size is where the fields end, and BodyStart is past the empty line, if there is one.
	Size, BodyStart int64
}

// ReadHeader ends the header at the first line that is no field, as relays do.
func ReadHeader(message io.Reader) (h Header, _ error) {
	reader := bufio.NewReader(io.LimitReader(message, MaxHeaderSize+1))
	var current strings.Builder
	for {
		line, err := reader.ReadString('\n')
		if err != nil && !errors.Is(err, io.EOF) {
			return h, err
		}
		continues := current.Len() > 0 && line != "" && (line[0] == ' ' || line[0] == '\t')
		if !continues && current.Len() > 0 {
			h.Fields = append(h.Fields, Field(current.String()))
			current.Reset()
		}
		if !continues && !isField(line) {
			h.BodyStart = h.Size
			if line == "\r\n" || line == "\n" {
				h.BodyStart += int64(len(line))
			}
			return h, nil
		}
		current.WriteString(line)
		h.Size += int64(len(line))
		if h.Size > MaxHeaderSize {
			return h, ErrHeaderTooLarge
		}
	}
}

func isField(line string) bool {
	name := Field(line).Name()
	return strings.Contains(line, ":") && name != "" && !strings.ContainsFunc(name, func(r rune) bool { return r <= ' ' || r > '~' })
}

// Values returns those of the fields with a name, which is in lower case.
func (h Header) Values(name string) (values []string) {
	for _, f := range h.Fields {
		if f.Name() == name {
			values = append(values, f.Value())
		}
	}
	return values
}

// Only returns a field's value, or "" unless there is exactly one.
func (h Header) Only(name string) string {
	if values := h.Values(name); len(values) == 1 {
		return values[0]
	}
	return ""
}

// IsASCII reports whether text can be sent without SMTPUTF8.
func IsASCII(text string) bool {
	return !strings.ContainsFunc(text, func(r rune) bool { return r >= utf8.RuneSelf })
}
