package textfile

import (
	"bytes"
	"slices"
	"strings"
)

// A guess is what a file may have been, and what has happened to it since.
type guess struct {
	data  []byte
	edits []string
}

// FindEdit undoes the changes that editors make unasked, in every combination,
// until isOriginal accepts the result. It returns those changes in words, or "".
func FindEdit(data []byte, isOriginal func([]byte) bool) string {
	guesses := []guess{{data: data}}
	branch := func(undos map[string]func([]byte) []byte) {
		for _, g := range slices.Clone(guesses) {
			for edit, undo := range undos {
				if undone := undo(g.data); !bytes.Equal(undone, g.data) {
					guesses = append(guesses, guess{undone, append(slices.Clone(g.edits), edit)})
				}
			}
		}
	}
	branch(encodingUndos)
	branch(lineEndUndos)
	branch(finalNewlineUndos)
	slices.SortFunc(guesses, func(a, b guess) int { return slices.Compare(a.edits, b.edits) })
	slices.SortStableFunc(guesses, func(a, b guess) int { return len(a.edits) - len(b.edits) })
	for _, g := range guesses[1:] {
		if isOriginal(g.data) {
			return strings.Join(g.edits, ", and ")
		}
	}
	return ""
}

var (
	bom      = []byte("\ufeff")
	lf, crlf = []byte("\n"), []byte("\r\n")
)

var encodingUndos = map[string]func([]byte) []byte{
	"a byte-order mark was added":   func(data []byte) []byte { return bytes.TrimPrefix(data, bom) },
	"a byte-order mark was removed": func(data []byte) []byte { return slices.Concat(bom, bytes.TrimPrefix(data, bom)) },
	"it was saved as UTF-16": func(data []byte) []byte {
		if text, err := Decode(data); err == nil && !bytes.HasPrefix(data, bom) {
			return text
		}
		return data
	},
}

var lineEndUndos = map[string]func([]byte) []byte{
	"its line ends became CRLF": func(data []byte) []byte { return bytes.ReplaceAll(data, crlf, lf) },
	"its line ends became LF":   func(data []byte) []byte { return bytes.ReplaceAll(bytes.ReplaceAll(data, crlf, lf), lf, crlf) },
}

var finalNewlineUndos = map[string]func([]byte) []byte{
	"a final newline was added":     func(data []byte) []byte { return bytes.TrimSuffix(data, lineEnd(data)) },
	"its final newline was removed": func(data []byte) []byte { return slices.Concat(data, lineEnd(data)) },
}

func lineEnd(data []byte) []byte {
	if bytes.Contains(data, crlf) {
		return crlf
	}
	return lf
}
