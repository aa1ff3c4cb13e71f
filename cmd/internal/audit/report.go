// Package audit judges the addresses in address books as mail to them would be
// judged, and reports what to do about each.
//
// Fill a [Report] with a [Loader] or with [Report.AddBook], call [Report.Check], and
// then one of its Write methods.
package audit

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"github.com/strongname/strongname/cmd/internal/addressbook"
	"github.com/strongname/strongname/policy"
	"github.com/strongname/strongname/udf/name"
)

// Level is how much attention something needs. A higher one is worse.
type Level int

// The levels.
const (
	Plain     Level = iota // not a SIN
	Protected              // nothing to do
	Notice                 // could be better
	Warning                // mail goes, but needs a look
	Broken                 // mail is held, refused or sent unprotected
)

func (l Level) String() string {
	return [...]string{"plain", "protected", "notice", "warning", "broken"}[l]
}

// MarshalText returns the level's name.
func (l Level) MarshalText() ([]byte, error) { return []byte(l.String()), nil }

// Unreadable is the status of text that is no mail address and has no "mm--".
const Unreadable policy.Status = "unreadable"

// A Guarantee is something that a policy ensures for mail.
type Guarantee string

// The guarantees.
const (
	encryption Guarantee = "encryption"
	pinnedTLS  Guarantee = "pinned-tls"
	publicTLS  Guarantee = "public-ca-tls"
	dane       Guarantee = "dane"
	// daneIfPublished is nothing at a host that has no TLSA records.
	daneIfPublished Guarantee = "dane-if-published"
)

// Kind says what a [Finding] is about.
type Kind string

const (
	kindUnverified  Kind = "unverified"
	kindUnreadable  Kind = "unreadable"
	kindRefused     Kind = "refused"
	kindNoGuarantee Kind = "no-guarantee"
	kindKeyUnusable Kind = "key-unusable"
	kindKeyUnknown  Kind = "key-unchecked"
	kindForeignKey  Kind = "foreign-key"
	kindExpiring    Kind = "expiring"
	kindStaleRules  Kind = "stale-rules"
	kindShort       Kind = "short"
	kindTypo        Kind = "typo"
	kindConflict    Kind = "conflict"
	kindPlainTwin   Kind = "plain-twin"
	kindProbe       Kind = "probe"
)

// The JSON of the types below is a public interface: fields are added, never changed.

// A Finding is one thing that is wrong with an address.
type Finding struct {
	Kind    Kind   `json:"kind"`
	Level   Level  `json:"level"`
	Message string `json:"message"`
	Advice  string `json:"advice"`
	// Suggestion is an address to use instead, which verifies.
	Suggestion string `json:"suggestion,omitempty"`
}

// A Row is one address of one contact.
type Row struct {
	Address string        `json:"address"`
	Status  policy.Status `json:"status"`
	Level   Level         `json:"level"`
	// Protected means that mail would go now, and under a guarantee.
	Protected  bool              `json:"protected"`
	Contact    string            `json:"contact"`
	File       string            `json:"file"`
	Line       int               `json:"line"`
	Form       name.Form         `json:"form,omitempty"`
	Plain      string            `json:"plain,omitempty"`
	Reason     string            `json:"reason"`
	Bits       int               `json:"bits,omitempty"`
	WorkFactor int               `json:"work_factor,omitempty"`
	Mail       policy.MailAction `json:"mail,omitempty"`
	Guarantees []Guarantee       `json:"guarantees"`
	Expires    time.Time         `json:"expires,omitzero"`
	// Improved is the address at full precision, if that can safely take its place.
	Improved string    `json:"improved,omitempty"`
	Hosts    []Host    `json:"hosts,omitempty"`
	Findings []Finding `json:"findings"`

	local  string
	domain *domain // nil if the address cannot be parsed
}

// A Host is the outcome of a probe of one address of a mail host.
type Host struct {
	Host  string `json:"host"`
	TLS   string `json:"tls,omitempty"`
	Error string `json:"error,omitempty"`
}

// A Problem is a file or record that could not be read as it stands.
type Problem struct {
	File    string `json:"file"`
	Line    int    `json:"line,omitempty"`
	Level   Level  `json:"level"`
	Message string `json:"message"`
}

// A Summary counts a report's rows.
type Summary struct {
	Addresses int `json:"addresses"`
	Strong    int `json:"strong"`
	Protected int `json:"protected"`
	Broken    int `json:"broken"`
	Problems  int `json:"problems"`
	Files     int `json:"files"`

	Levels   map[Level]int         `json:"levels"`
	Statuses map[policy.Status]int `json:"statuses"`
	Findings map[Kind]int          `json:"findings"`

	Offline bool      `json:"offline"`
	Probed  bool      `json:"probed"`
	Time    time.Time `json:"time"`
}

// A Report is filled by [Report.AddBook], judged by [Report.Check], and then written.
type Report struct {
	// Rows are in the order of the books.
	Rows     []*Row
	Problems []Problem
	Summary  Summary

	domains map[string]*domain // by name
}

// AddBook takes in a book's addresses and problems.
func (r *Report) AddBook(file string, book addressbook.Book) {
	r.Summary.Files++
	for _, entry := range book.Entries {
		row := &Row{Address: entry.Address, Contact: entry.Contact, File: file, Line: entry.Line, Guarantees: []Guarantee{}, Findings: []Finding{}}
		r.parse(row)
		r.Rows = append(r.Rows, row)
	}
	for _, p := range book.Problems {
		level := Warning
		if p.Strong {
			level, p.Message = Broken, p.Message+"; it seems to hold a strong address, which was not checked"
		}
		r.Problems = append(r.Problems, Problem{file, p.Line, level, p.Message})
	}
	if book.GuessedLine > 0 {
		r.Problems = append(r.Problems, Problem{file, book.GuessedLine, Notice, "the text is not Unicode and was read as windows-1252; if names look wrong, give --charset"})
	}
}

// Worst returns the highest level of any row or problem.
func (r *Report) Worst() (worst Level) {
	for _, row := range r.Rows {
		worst = max(worst, row.Level)
	}
	for _, problem := range r.Problems {
		worst = max(worst, problem.Level)
	}
	return worst
}

// Improvements maps each address that has an improved form to it.
func (r *Report) Improvements() map[string]string {
	improved := map[string]string{}
	for _, row := range r.Rows {
		if row.Improved != "" {
			improved[row.Address] = row.Improved
		}
	}
	return improved
}

func (r *Report) worstFirst() []*Row {
	rows := slices.Clone(r.Rows)
	slices.SortStableFunc(rows, func(a, b *Row) int { return cmp.Compare(b.Level, a.Level) })
	return rows
}

func (row *Row) add(f Finding) {
	row.Findings, row.Level = append(row.Findings, f), max(row.Level, f.Level)
}

func place(file string, line int) string {
	if line == 0 {
		return file
	}
	return fmt.Sprintf("%s:%d", file, line)
}

func (row *Row) place() string { return place(row.File, row.Line) }
