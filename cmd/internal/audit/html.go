package audit

import (
	"bufio"
	"crypto/sha256"
	"embed"
	"encoding/base64"
	"fmt"
	"io"
	"strings"
)

//go:embed page
var pageFiles embed.FS

// rowsShown are in the table at first. The others wait in a template element,
// which a browser need not lay out.
const rowsShown = 200

// A share is one part of a chart.
type share struct {
	Class, Label string
	Count        int
	// From and Width are percentages.
	From, Width float64
}

// WriteHTML writes one page that loads nothing else.
//
// It does without html/template, which makes the linker keep every method of every
// library: a third of the program, and of its resident memory.
func (r *Report) WriteHTML(w io.Writer) error {
	style, script := embedded("page/page.css"), embedded("page/page.js")
	rows := r.worstFirst()
	first := min(len(rows), rowsShown)
	blanks := strings.NewReplacer(
		// Should any text get past the escaping, it can neither run nor load anything.
		"{{policy}}", fmt.Sprintf("default-src 'none'; base-uri 'none'; form-action 'none'; style-src %s; script-src %s", hashSource(style), hashSource(script)),
		"{{style}}", style, "{{script}}", script,
		"{{headline}}", escape(r.Summary.headline()), "{{scope}}", escape(r.Summary.scope()), "{{method}}", escape(r.Summary.method()),
		"{{time}}", r.Summary.Time.Format("2 January 2006 at 15:04 UTC"),
		"{{levels}}", levelsChart(r.levelShares()), "{{guarantees}}", guaranteesPanel(r.guaranteeShares()),
		"{{problems}}", r.problemsPanel(), "{{waiting}}", waitingNote(len(rows)-first),
	)
	parts, out := strings.Split(embedded("page/page.html"), "{{rows}}"), bufio.NewWriter(w)
	for i, then := range [][]*Row{rows[:first], rows[first:], nil} {
		fmt.Fprint(out, blanks.Replace(parts[i]))
		writeRows(out, then)
	}
	return out.Flush()
}

// embedded returns a file with the line ends that a browser hashes, however it was checked out.
func embedded(path string) string {
	data, _ := pageFiles.ReadFile(path) // the browser test fails without it
	return strings.ReplaceAll(string(data), "\r\n", "\n")
}

func hashSource(text string) string {
	sum := sha256.Sum256([]byte(text))
	return "'sha256-" + base64.StdEncoding.EncodeToString(sum[:]) + "'"
}

func percent(part, whole int) float64 { return float64(10000*part/max(1, whole)) / 100 }

func (r *Report) levelShares() (shares []share) {
	before := 0
	for _, level := range worstFirst {
		n := r.Summary.Levels[level]
		shares = append(shares, share{level.String(), level.heading(), n, percent(before, len(r.Rows)), percent(n, len(r.Rows))})
		before += n
	}
	return shares
}

// guaranteeShares counts the strong addresses by what protects them now.
func (r *Report) guaranteeShares() (shares []share) {
	counts := map[Guarantee]int{}
	for _, row := range r.Rows {
		for _, guarantee := range row.Guarantees {
			if row.Protected {
				counts[guarantee]++
			}
		}
	}
	for _, guarantee := range []Guarantee{encryption, pinnedTLS, publicTLS, dane, daneIfPublished} {
		if n := counts[guarantee]; n > 0 {
			shares = append(shares, share{Class: "protected", Label: guaranteeWords[guarantee], Count: n, Width: percent(n, r.Summary.Strong)})
		}
	}
	if n := r.Summary.Strong - r.Summary.Protected; n > 0 {
		shares = append(shares, share{Class: "broken", Label: "not protected", Count: n, Width: percent(n, r.Summary.Strong)})
	}
	return shares
}
