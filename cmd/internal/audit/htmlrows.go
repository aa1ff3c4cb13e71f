package audit

import (
	"bufio"
	"fmt"
	"html"
	"strings"

	"github.com/strongname/strongname/internal/printable"
)

// writeRows does without a template, which takes seconds for a large book.
func writeRows(out *bufio.Writer, rows []*Row) {
	for _, row := range rows {
		fmt.Fprintf(out, `<tr class="%s"><td data-key="%d"><span class="badge">%s</span>`, row.Level, Broken-row.Level, row.Level.heading())
		if row.Level != Plain {
			fmt.Fprintf(out, " <small>%s</small>", strings.TrimSuffix(string(row.Status)+", "+string(row.Form), ", "))
		}
		fmt.Fprintf(out, "</td>\n<td><bdi>%s</bdi> <small>%s</small></td>\n<td>", escape(row.contactText()), escape(row.place()))
		writeAddress(out, row.Address)
		for _, host := range row.Hosts {
			fmt.Fprintf(out, " <small>%s</small>", escape(host.text()))
		}
		writeFindings(out, row.Findings)
		cell := "<td>"
		if !row.Protected {
			cell = `<td class="quiet">`
		}
		fmt.Fprintf(out, "</td>\n%s%s</td><td>%s</td><td>%s</td></tr>\n", cell, row.guaranteeText(), number(row.Bits), date(row.Expires))
	}
}

func escape(text string) string { return html.EscapeString(printable.Line(text)) }

// writeAddress fades the fingerprints, so that the rest can be read.
func writeAddress(out *bufio.Writer, address string) {
	local, host := splitAddress(address)
	labels := strings.Split(escape(host), ".")
	for i, label := range labels {
		if _, isStrong := cutLabelPrefix(label); isStrong {
			labels[i] = `<span class="quiet">` + label + "</span>"
		}
	}
	fmt.Fprintf(out, "<code>%s%s</code>", escape(local), strings.Join(labels, "."))
}

func writeFindings(out *bufio.Writer, findings []Finding) {
	if len(findings) == 0 {
		return
	}
	fmt.Fprint(out, " <ul>")
	for _, f := range findings {
		fmt.Fprintf(out, `<li class="%s">%s <span class="quiet">%s</span>`, f.Level, escape(f.Message), escape(f.Advice))
		if f.Suggestion != "" {
			fmt.Fprintf(out, ` <code class="suggestion">%s</code>`, escape(f.Suggestion))
		}
		fmt.Fprint(out, "</li>")
	}
	fmt.Fprint(out, "</ul>")
}
