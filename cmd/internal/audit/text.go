package audit

import (
	"bufio"
	"cmp"
	"fmt"
	"io"
	"strings"
	"unicode/utf8"

	"github.com/strongname/strongname/internal/printable"
)

// TextOptions configure [Report.WriteText].
type TextOptions struct {
	Colour bool
	// Width is where sentences wrap. With 0 they do not.
	Width int
	// ListPlain lists the plain addresses, which are otherwise only counted.
	ListPlain bool
}

// Select Graphic Rendition parameters.
const (
	bold  = "1"
	faint = "2"
)

func (l Level) colour() string { return [...]string{bold, "1;32", "1;36", "1;33", "1;31"}[l] }

// A page keeps the first error for Flush.
type page struct {
	*bufio.Writer
	TextOptions
}

// WriteText writes the report for a terminal, worst first.
func (r *Report) WriteText(w io.Writer, options TextOptions) error {
	p := page{bufio.NewWriter(w), options}
	level := Level(-1)
	for _, row := range r.worstFirst() {
		if row.Level == Plain && !p.ListPlain {
			break
		}
		if row.Level != level {
			level = row.Level
			fmt.Fprintf(p, "%s\n\n", p.paint(level.colour(), fmt.Sprintf("%s (%d)", level.heading(), r.Summary.Levels[level])))
		}
		p.writeRow(row)
	}
	if level == Plain {
		fmt.Fprintln(p)
	}
	if len(r.Problems) > 0 {
		fmt.Fprintf(p, "%s\n\n", p.paint(bold, fmt.Sprintf("Trouble reading (%d)", len(r.Problems))))
		for _, problem := range r.Problems {
			fmt.Fprintf(p, "  %s: %s\n", p.paint(problem.Level.colour(), place(problem.File, problem.Line)), printable.Line(problem.Message))
		}
		fmt.Fprintln(p)
	}
	p.writeSummary(r.Summary)
	return p.Flush()
}

// paint is also what keeps other people's text from driving the terminal.
func (p page) paint(style, text string) string {
	text = printable.Line(text)
	if p.Colour && style != "" {
		return "\x1b[" + style + "m" + text + "\x1b[0m"
	}
	return text
}

func (p page) writeRow(row *Row) {
	contact, where := p.paint(bold, cmp.Or(row.contactText(), "(no name)")), p.paint(faint, row.place())
	if row.Level == Plain {
		fmt.Fprintf(p, "  %s  %s  %s\n", contact, p.paint("", row.Address), where)
		return
	}
	fmt.Fprintf(p, "  %s  %s\n    %s\n", contact, where, p.paint("", row.Address))
	facts := string(row.Status)
	if row.isStrong() && row.Form != "" {
		facts += ", " + string(row.Form)
	}
	if row.Bits > 0 {
		facts += fmt.Sprintf(", %d bits", row.Bits)
	}
	facts += "; guarantees " + row.guaranteeText()
	if !row.Expires.IsZero() {
		facts += " until " + date(row.Expires)
	}
	p.wrap("    ", faint, facts)
	for _, host := range row.Hosts {
		p.wrap("    ", faint, host.text())
	}
	for _, finding := range row.Findings {
		p.wrap("    "+p.paint(finding.Level.colour(), "*")+" ", "", finding.Message)
		p.wrap("      ", "", finding.Advice)
		if finding.Suggestion != "" {
			fmt.Fprintf(p, "      %s\n", p.paint(Protected.colour(), finding.Suggestion))
		}
	}
	fmt.Fprintln(p)
}

func (p page) wrap(opening, style, text string) {
	const indent = "      "
	room := p.Width - len(indent)
	for text != "" {
		end := len(text)
		if room > 0 && utf8.RuneCountInString(text) > room {
			if space := strings.LastIndexByte(text[:room+1], ' '); space > 0 {
				end = space
			} else if space := strings.IndexByte(text, ' '); space > 0 {
				end = space
			}
		}
		fmt.Fprintf(p, "%s%s\n", opening, p.paint(style, text[:end]))
		opening, text = indent, strings.TrimLeft(text[end:], " ")
	}
}

func (p page) writeSummary(s Summary) {
	var counts []string
	for _, level := range worstFirst {
		if n := s.Levels[level]; n > 0 {
			counts = append(counts, p.paint(level.colour(), fmt.Sprint(n, " ", [...]string{"plain", "with nothing to do", "could be better", "to look at", "broken"}[level])))
		}
	}
	fmt.Fprintf(p, "%s: %s.\n", s.scope(), cmp.Or(strings.Join(counts, ", "), "nothing to check"))
	if s.Strong > 0 {
		fmt.Fprintf(p, "%s. %s\n", p.paint(bold, s.headline()), s.method())
	} else {
		fmt.Fprintf(p, "%s.\n", s.headline())
	}
}
