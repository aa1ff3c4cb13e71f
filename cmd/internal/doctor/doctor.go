// Package doctor checks that the software around sin is set up so that nothing gets past it.
//
// [Check] returns a [Report], whose findings each come with their fix.
package doctor

import "fmt"

// Level is how much a finding matters.
type Level string

// The levels. Only a Problem fails the check.
const (
	OK      Level = "ok"
	Note    Level = "note"
	Problem Level = "problem"
)

// A Finding is the outcome of one check. Any but an OK one has a fix.
type Finding struct {
	Level Level
	Text  string
	Fix   string
}

// A Report collects findings.
type Report []Finding

// Passed records a check that found nothing wrong.
func (r *Report) Passed(format string, args ...any) {
	*r = append(*r, Finding{Level: OK, Text: fmt.Sprintf(format, args...)})
}

// Found records something that needs attention.
func (r *Report) Found(level Level, text, fix string) { *r = append(*r, Finding{level, text, fix}) }
