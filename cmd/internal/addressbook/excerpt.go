package addressbook

import (
	"encoding/base64"
	"strconv"
	"strings"
	"unicode"

	"golang.org/x/text/encoding"
)

// A span is a range of the file's text.
type span struct{ start, end int32 }

// An excerpt is text that remembers where each of its bytes came from.
type excerpt struct {
	text string
	// start is where it begins in the file's text, or in its base64's content.
	start int
	// spans has one for each byte, or is nil if the text is there as it stands.
	spans []span
	// inBase64 is set if the text was in base64.
	inBase64 *base64Value

	charset         encoding.Encoding
	transferEncoded bool
}

// A base64Value is base64 in the file, and all that it holds.
type base64Value struct {
	encoded excerpt
	content string
}

func (p excerpt) spanOf(i int) span {
	if p.spans != nil {
		return p.spans[i]
	}
	return span{int32(p.start + i), int32(p.start + i + 1)}
}

// offset returns where the excerpt begins in the file's text.
func (p excerpt) offset() int {
	switch {
	case p.inBase64 != nil:
		return p.inBase64.encoded.offset()
	case len(p.spans) > 0:
		return int(p.spans[0].start)
	}
	return p.start
}

func (p excerpt) slice(from, to int) excerpt {
	p.text = p.text[from:to]
	if p.spans != nil {
		p.spans = p.spans[from:to]
	} else {
		p.start += from
	}
	return p
}

func (p excerpt) from(i int) excerpt { return p.slice(i, len(p.text)) }

// isBlank takes in the invisible characters that come with pasted text.
func isBlank(r rune) bool {
	return unicode.IsSpace(r) || r == '\ufeff' || r == '\u200b' || r == '\u200e' || r == '\u200f' || r == '\x1a'
}

func (p excerpt) trim() excerpt {
	p = p.slice(0, len(strings.TrimRightFunc(p.text, isBlank)))
	return p.from(len(p.text) - len(strings.TrimLeftFunc(p.text, isBlank)))
}

func (p excerpt) cut(separator string) (before, after excerpt, found bool) {
	i := strings.Index(p.text, separator)
	if i < 0 {
		return p, p.from(len(p.text)), false
	}
	return p.slice(0, i), p.from(i + len(separator)), true
}

// cutPrefix ignores case.
func (p excerpt) cutPrefix(prefix string) (excerpt, bool) {
	if len(p.text) < len(prefix) || !strings.EqualFold(p.text[:len(prefix)], prefix) {
		return p, false
	}
	return p.from(len(prefix)), true
}

func join(pieces []excerpt) excerpt {
	if len(pieces) == 1 {
		return pieces[0]
	}
	size := 0
	for _, piece := range pieces {
		size += len(piece.text)
	}
	var text strings.Builder
	text.Grow(size)
	joined := pieces[0]
	joined.spans = make([]span, 0, size)
	for _, piece := range pieces {
		text.WriteString(piece.text)
		for i := range len(piece.text) {
			joined.spans = append(joined.spans, piece.spanOf(i))
		}
	}
	joined.text = text.String()
	return joined
}

// An unescaper is given text that begins with its mark. It returns what the
// escape there means and how long it is, or 0 if there is none.
type unescaper func(text string) (meaning string, width int)

func (p excerpt) unescape(mark byte, read unescaper) excerpt {
	if strings.IndexByte(p.text, mark) < 0 {
		return p
	}
	var text strings.Builder
	spans := make([]span, 0, len(p.text))
	for i := 0; i < len(p.text); {
		meaning, width := "", 0
		if p.text[i] == mark {
			meaning, width = read(p.text[i:])
		}
		if width == 0 {
			meaning, width = p.text[i:i+1], 1
		}
		text.WriteString(meaning)
		for range len(meaning) {
			spans = append(spans, span{p.spanOf(i).start, p.spanOf(i + width - 1).end})
		}
		i += width
	}
	p.text, p.spans = text.String(), spans
	return p
}

// hexEscape reads a mark and two digits, as in quoted-printable.
func hexEscape(text string) (string, int) {
	if len(text) >= 3 {
		if b, err := strconv.ParseUint(text[1:3], 16, 8); err == nil {
			return string([]byte{byte(b)}), 3
		}
	}
	return "", 0
}

func backslashEscape(text string) (string, int) {
	switch {
	case len(text) >= 2 && (text[1] == 'n' || text[1] == 'N'):
		return "\n", 2
	case len(text) >= 2 && strings.ContainsAny(text[1:2], `\,;:"#`):
		return text[1:2], 2
	}
	return "", 0
}

func (p excerpt) decodeBase64() (excerpt, bool) {
	drop := func(string) (string, int) { return "", 1 }
	encoded := p.unescape(' ', drop).unescape('\t', drop)
	content, err := base64.RawStdEncoding.DecodeString(strings.TrimRight(encoded.text, "="))
	a := &base64Value{encoded, string(content)}
	return excerpt{text: a.content, inBase64: a, charset: p.charset, transferEncoded: true}, err == nil
}
