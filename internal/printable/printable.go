// Package printable makes text from strangers safe for a terminal, a log line
// or a protocol field.
package printable

import (
	"strconv"
	"strings"
)

// ASCII returns text as one line of printable ASCII, of at most limit bytes.
// Other characters become Go escapes, and "..." marks a cut.
func ASCII(text string, limit int) string {
	var line strings.Builder
	for _, r := range text {
		if ' ' <= r && r <= '~' {
			line.WriteRune(r)
		} else {
			line.WriteString(strings.Trim(strconv.QuoteRuneToASCII(r), "'"))
		}
		if line.Len() > limit {
			return line.String()[:limit-3] + "..."
		}
	}
	return line.String()
}

// Line is like ASCII with no limit, but keeps the letters of every script.
func Line(text string) string {
	if !strings.ContainsFunc(text, func(r rune) bool { return r < ' ' || r > '~' }) {
		return text
	}
	var line strings.Builder
	for _, r := range text {
		if strconv.IsPrint(r) {
			line.WriteRune(r)
		} else {
			line.WriteString(strings.Trim(strconv.QuoteRuneToASCII(r), "'"))
		}
	}
	return line.String()
}
