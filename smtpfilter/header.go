package smtpfilter

import (
	"bufio"
	"errors"
	"io"
	"strings"
)

const maxHeaderSize = 1 << 20

var errHeaderTooLarge = errors.New("the message's header is larger than 1 MiB")

// A field is a header field's exact bytes, with its folding and line end.
type field string

func (f field) name() string {
	name, _, _ := strings.Cut(string(f), ":")
	return strings.ToLower(strings.TrimRight(name, " \t"))
}

func (f field) value() string {
	_, value, _ := strings.Cut(string(f), ":")
	return strings.TrimSpace(strings.NewReplacer("\r", "", "\n", "").Replace(value))
}

// A header is kept as it came, which no parsing library promises.
type header struct {
	fields []field
	// size is where the fields end, and bodyStart is past the empty line, if there is one.
	size, bodyStart int64
}

// readHeader ends the header at the first line that is no field, as relays do.
func readHeader(message io.Reader) (h header, _ error) {
	reader := bufio.NewReader(io.LimitReader(message, maxHeaderSize+1))
	var current strings.Builder
	for {
		line, err := reader.ReadString('\n')
		if err != nil && !errors.Is(err, io.EOF) {
			return h, err
		}
		continues := current.Len() > 0 && line != "" && (line[0] == ' ' || line[0] == '\t')
		if !continues && current.Len() > 0 {
			h.fields = append(h.fields, field(current.String()))
			current.Reset()
		}
		if !continues && !isField(line) {
			if h.bodyStart = h.size; line == "\r\n" || line == "\n" {
				h.bodyStart += int64(len(line))
			}
			return h, nil
		}
		current.WriteString(line)
		if h.size += int64(len(line)); h.size > maxHeaderSize {
			return h, errHeaderTooLarge
		}
	}
}

func isField(line string) bool {
	name := field(line).name()
	return strings.Contains(line, ":") && name != "" && !strings.ContainsFunc(name, func(r rune) bool { return r <= ' ' || r > '~' })
}

func (h header) values(name string) (values []string) {
	for _, f := range h.fields {
		if f.name() == name {
			values = append(values, f.value())
		}
	}
	return values
}

// only returns a field's value, or "" unless there is exactly one.
func (h header) only(name string) string {
	if values := h.values(name); len(values) == 1 {
		return values[0]
	}
	return ""
}
