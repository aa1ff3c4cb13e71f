// Package udflist reads UDFs and udf: URIs as people type, paste and save them.
//
// [Parse] finds the values in a text, and [Combine] makes one secret of them. Pass
// any message that may quote such a text through [Redact].
package udflist

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"unicode"

	"github.com/strongname/strongname/internal/lazy"
	"github.com/strongname/strongname/udf"
	"github.com/strongname/strongname/udf/locator"
	"github.com/strongname/strongname/udf/name"
)

// No writer makes groups longer than this, and no useful UDF is so short.
const maxGroup = 5

// Parse returns the values in text, of which there must be one at least. A bare
// UDF becomes a name. Values are separated by lines, spaces, commas or
// semicolons, and a line that begins with "#" is a comment. Spaces may stand for
// dashes, and a line that ends in a dash continues. Errors do not repeat the text.
func Parse(text string) (uris []locator.URI, err error) {
	lines := strings.Split(strings.NewReplacer("\r\n", "\n", "\r", "\n").Replace(strings.Map(plain, text)), "\n")
	carried := ""
	for i, line := range lines {
		line = strings.TrimSpace(line)
		if strings.HasPrefix(line, "#") {
			line = ""
		}
		line, carried = carried+line, ""
		if strings.HasSuffix(line, "-") && i < len(lines)-1 {
			carried = line
			continue
		}
		for _, word := range words(line) {
			uri, err := parseWord(word)
			if err != nil && len(lines) > 1 {
				err = fmt.Errorf("line %d: %w", i+1, err)
			}
			if err != nil {
				return nil, err
			}
			uris = append(uris, uri)
		}
	}
	if len(uris) == 0 {
		return nil, errors.New("it is empty")
	}
	return uris, nil
}

// plain undoes what word processors and web pages do to text.
func plain(r rune) rune {
	switch {
	case unicode.Is(unicode.Pd, r), r == '\u2212':
		return '-'
	case unicode.Is(unicode.Cf, r):
		return -1
	}
	return r
}

func words(line string) (found []string) {
	items := []string{line}
	if !strings.ContainsAny(line, "?#") { // a query may hold commas
		items = strings.FieldsFunc(line, func(r rune) bool { return r == ',' || r == ';' })
	}
	for _, item := range items {
		var fields []string
		for field := range strings.FieldsSeq(item) {
			field = strings.Trim(field, `"'<>“”‘’`)
			if field != "" {
				fields = append(fields, field)
			}
		}
		if len(fields) > 1 && !slices.ContainsFunc(fields[1:], func(field string) bool { return len(field) > maxGroup }) {
			fields = []string{strings.Join(fields, "-")}
		}
		found = append(found, fields...)
	}
	return found
}

func parseWord(word string) (locator.URI, error) {
	if strings.Contains(word, ":") {
		return locator.ParseURI(word)
	}
	value, err := udf.Parse(word)
	return locator.URI{Value: value}, err
}

// TrimPrefix removes what stands before a UDF in a label or a URI.
func TrimPrefix(text string) string {
	text = strings.TrimSpace(text)
	if strings.Contains(text, "/") {
		return text // a locator is parsed whole
	}
	for _, prefix := range []string{name.Prefix, "udf:"} {
		if len(text) > len(prefix) && strings.EqualFold(text[:len(prefix)], prefix) {
			return text[len(prefix):]
		}
	}
	return text
}

// Redact hides long words that begin as a key, nonce, share or seed does, mistyped or not.
func Redact(text string) string { return secretShape().ReplaceAllString(text, "${1}[secret]") }

var secretShape = lazy.Regexp(`(?i)(^|[^a-z0-9-])-*(E[A-H]|[NSZ][A-D])[a-z0-9]{2}([a-z0-9]{20}|([- ][a-z0-9]{3,5}){5})([a-z0-9-]| [a-z0-9]{4}\b)*`)
