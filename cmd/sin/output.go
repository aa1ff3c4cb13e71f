package main

import (
	"encoding/json"
	"fmt"
	"io"
	"strings"

	"github.com/strongname/strongname/internal/printable"
)

func writeJSON[T any](w io.Writer, value T) error {
	encoder := json.NewEncoder(w)
	encoder.SetIndent("", "  ")
	return encoder.Encode(value)
}

// fields is a page of labelled lines. A label is not repeated on the next line.
type fields struct {
	text      strings.Builder
	lastLabel string
}

func (f *fields) add(label string, values ...string) {
	for _, value := range values {
		shown := label
		if label == f.lastLabel {
			shown = ""
		}
		fmt.Fprintf(&f.text, "%-12s %s\n", shown, printable.Line(value))
		f.lastLabel = label
	}
}

func (f *fields) gap() {
	f.text.WriteByte('\n')
	f.lastLabel = ""
}

func (f *fields) writeTo(w io.Writer) error {
	_, err := fmt.Fprintln(w, strings.TrimRight(f.text.String(), "\n"))
	return err
}
