// Package udflist reads UDFs and udf: URIs as people type, paste and save them.
package udflist

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"unicode"

	"github.com/strongname/strongname/udf"
	"github.com/strongname/strongname/udf/locator"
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
		if line = strings.TrimSpace(line); strings.HasPrefix(line, "#") {
			line = ""
		}
		if line, carried = carried+line, ""; strings.HasSuffix(line, "-") && i < len(lines)-1 {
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
			if field = strings.Trim(field, `"'<>“”‘’`); field != "" {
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
