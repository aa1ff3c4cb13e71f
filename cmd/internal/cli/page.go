package cli

import (
	"encoding/json"
	"fmt"
	"io"
	"strings"

	"github.com/strongname/strongname/internal/printable"
)

// WriteJSON indents, and ends with a newline.
func WriteJSON[T any](w io.Writer, value T) error {
	encoder := json.NewEncoder(w)
	encoder.SetIndent("", "  ")
	return encoder.Encode(value)
}

// A Page is lines with labels in a column. The zero value is empty.
type Page struct {
	text      strings.Builder
	lastLabel string
}

// Add makes each value one printable line. A label is not repeated on the next line.
func (p *Page) Add(label string, values ...string) {
	for _, value := range values {
		shown := label
		if label == p.lastLabel {
			shown = ""
		}
		fmt.Fprintf(&p.text, "%-12s %s\n", shown, printable.Line(value))
		p.lastLabel = label
	}
}

// AddItem is like Add, but shows the label even if the line before has the same.
func (p *Page) AddItem(label string, values ...string) {
	p.lastLabel = ""
	p.Add(label, values...)
}

// Gap adds an empty line.
func (p *Page) Gap() {
	p.text.WriteByte('\n')
	p.lastLabel = ""
}

// Print leaves out any gap at the end.
func (p *Page) Print(w io.Writer) error {
	_, err := fmt.Fprintln(w, strings.TrimRight(p.text.String(), "\n"))
	return err
}
