package audit

import (
	"encoding/csv"
	"io"
	"strconv"
	"strings"

	"github.com/strongname/strongname/internal/printable"
)

var csvHeader = []string{
	"level", "status", "protected", "contact", "address", "file", "line", "form", "plain", "bits", "work_factor",
	"mail", "guarantees", "expires", "findings", "suggestion", "details",
}

// WriteCSV writes a row for each address, worst first, and then one for each problem.
func (r *Report) WriteCSV(w io.Writer) error {
	// Without the mark, Excel takes the file for a legacy code page.
	if _, err := io.WriteString(w, "\ufeff"); err != nil {
		return err
	}
	out := csv.NewWriter(w)
	write := func(cells ...string) {
		for i, cell := range cells {
			cells[i] = escapeFormula(cell)
		}
		_ = out.Write(cells) // Error reports it
	}
	_ = out.Write(csvHeader)
	for _, row := range r.worstFirst() {
		var guarantees, kinds, details []string
		for _, guarantee := range row.Guarantees {
			guarantees = append(guarantees, string(guarantee))
		}
		suggestion := ""
		for _, f := range row.Findings {
			kinds, details = append(kinds, string(f.Kind)), append(details, f.Message, f.Advice)
			if f.Suggestion != "" {
				suggestion = f.Suggestion
			}
		}
		write(row.Level.String(), string(row.Status), strconv.FormatBool(row.Protected), row.contactText(), row.Address, row.File, number(row.Line),
			string(row.Form), row.Plain, number(row.Bits), number(row.WorkFactor), string(row.Mail), strings.Join(guarantees, " "),
			date(row.Expires), strings.Join(kinds, " "), suggestion, strings.Join(details, " "))
	}
	for _, p := range r.Problems {
		write(p.Level.String(), "problem", "", "", "", p.File, number(p.Line), "", "", "", "", "", "", "", "", "", p.Message)
	}
	out.Flush()
	return out.Error()
}

func number(n int) string {
	if n == 0 {
		return ""
	}
	return strconv.Itoa(n)
}

// escapeFormula puts an apostrophe before whatever would begin a formula. That can be
// after a semicolon too, where many countries' spreadsheets start a new cell.
func escapeFormula(cell string) string {
	parts := strings.Split(printable.Line(cell), ";")
	for i, part := range parts {
		if strings.IndexAny(strings.TrimLeft(part, ` "`), "=+-@＝＋－＠") == 0 {
			parts[i] = "'" + part
		}
	}
	return strings.Join(parts, ";")
}
