// Package manpage makes man pages from the commands' help and the commented config
// file, so that neither text has a second copy. cobra's own generator reads help as
// Markdown, which loses its tables and its "*" and "<".
package manpage

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"

	"github.com/spf13/cobra"
)

// A Release is what the pages' footers name.
type Release struct{ Version, Date string }

// Write puts a page for each command in dir/man1, and one for the settings in dir/man5.
func (r Release) Write(dir string, root *cobra.Command, settings string) error {
	root.InitDefaultCompletionCmd()
	for _, p := range append(r.commandPages(root), r.settingsPage(settings)) {
		section := filepath.Join(dir, fmt.Sprint("man", p.section))
		if err := os.MkdirAll(section, 0o755); err != nil { //nolint:gosec // for every user to read
			return err
		}
		if err := os.WriteFile(filepath.Join(section, fmt.Sprint(p.name, ".", p.section)), []byte(p.roff.String()), 0o644); err != nil { //nolint:gosec // likewise
			return err
		}
	}
	return nil
}

// A page is written in the macros of man(7).
type page struct {
	name    string
	section int
	roff    strings.Builder
}

func (r Release) newPage(name string, section int, summary string) *page {
	p := &page{name: name, section: section}
	version, _, _ := strings.Cut(r.Version, "-") // a commit's name would not fit
	p.macro(fmt.Sprintf(`TH %s %d %s "sin %s" "Strongname Manual"`, escape(strings.ToUpper(name)), section, r.Date, escape(version)))
	p.macro("nr HY 0") // a hyphen added to a flag or a name would change it
	p.macro("nh")
	p.macro("ad l")
	p.macro("SH NAME")
	p.text(name + " - " + summary)
	return p
}

func (p *page) macro(line string) { p.roff.WriteString("." + line + "\n") }

// text adds lines that roff takes for neither requests nor escapes.
func (p *page) text(lines string) {
	for line := range strings.SplitSeq(lines, "\n") {
		if strings.HasPrefix(line, ".") {
			p.roff.WriteString(`\&`)
		}
		p.roff.WriteString(escape(line) + "\n")
	}
}

// item starts a list entry. Its tags are roff already.
func (p *page) item(tags ...string) {
	p.macro("TP")
	p.roff.WriteString(strings.Join(tags, "\n.TQ\n") + "\n")
}

// paragraphs fills prose, and leaves indented paragraphs as they are laid out.
func (p *page) paragraphs(text string) {
	for i, paragraph := range strings.Split(strings.Trim(text, "\n"), "\n\n") {
		if i > 0 {
			p.macro("PP")
		}
		paragraph = strings.Trim(paragraph, "\n")
		if strings.HasPrefix(paragraph, " ") || strings.HasPrefix(paragraph, "\t") {
			p.macro("EX")
			p.text(strings.ReplaceAll(paragraph, "\t", "  "))
			p.macro("EE")
		} else {
			p.text(paragraph)
		}
	}
}

func (p *page) seeAlso(references ...string) {
	p.macro("SH SEE ALSO")
	p.roff.WriteString(strings.Join(references, ",\n") + "\n")
	p.macro("PP")
	p.text("The manual is in /usr/share/doc/strongname.")
}

func reference(name string, section int) string { return fmt.Sprintf("%s(%d)", bold(name), section) }

func bold(text string) string   { return `\fB` + escape(text) + `\fR` }
func italic(text string) string { return `\fI` + escape(text) + `\fR` }

// Left alone, roff prints look-alikes for these, and a pasted command fails.
var asTyped = map[rune]string{'\\': `\e`, '-': `\-`, '\'': `\(aq`, '`': `\(ga`, '^': `\(ha`, '~': `\(ti`}

func escape(text string) string {
	var escaped strings.Builder
	for _, r := range text {
		switch glyph, special := asTyped[r]; {
		case special:
			escaped.WriteString(glyph)
		case r > '~':
			fmt.Fprintf(&escaped, `\[u%04X]`, r)
		default:
			escaped.WriteRune(r)
		}
	}
	return escaped.String()
}
