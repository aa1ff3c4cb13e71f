package audit

import (
	"fmt"
	"strings"
	"time"
	"unicode"

	"github.com/strongname/strongname/policy"
)

// What people read in the text and HTML reports. It may be reworded.

var worstFirst = []Level{Broken, Warning, Notice, Protected, Plain}

var guaranteeWords = map[Guarantee]string{
	encryption:      "end-to-end encryption",
	pinnedTLS:       "pinned TLS",
	publicTLS:       "TLS under a public CA",
	dane:            "TLS pinned by DANE",
	daneIfPublished: "DANE where hosts publish it",
}

func (l Level) heading() string {
	return [...]string{"Plain", "All is well", "Could be better", "Needs a look", "Broken"}[l]
}

func (row *Row) guaranteeText() string {
	if len(row.Guarantees) == 0 {
		return "nothing"
	}
	words := make([]string, len(row.Guarantees))
	for i, guarantee := range row.Guarantees {
		words[i] = guaranteeWords[guarantee]
	}
	return strings.Join(words, " and ")
}

// contactText makes the wide and unbreakable spaces that are usual in names plain, or they would be shown as escapes.
func (row *Row) contactText() string {
	return strings.Map(func(r rune) rune {
		if unicode.Is(unicode.Zs, r) {
			return ' '
		}
		return r
	}, row.Contact)
}

func (h Host) text() string {
	switch {
	case h.Error != "":
		return h.Host + ": failed"
	case h.TLS == "":
		return h.Host + ": no TLS"
	}
	return h.Host + ": " + h.TLS
}

func (row *Row) isStrong() bool { return row.Status != policy.Plain && row.Status != Unreadable }

func (s Summary) headline() string {
	if s.Strong == 0 {
		return "No address is strong, so none is protected"
	}
	verb := "are"
	if s.Protected == 1 || s.Strong == 1 {
		verb = "is"
	}
	return fmt.Sprintf("%d of %s %s protected", s.Protected, count(s.Strong, "strong address", "strong addresses"), verb)
}

func (s Summary) scope() string {
	return count(s.Addresses, "address", "addresses") + " in " + count(s.Files, "file", "files")
}

func (s Summary) method() string {
	switch {
	case s.Offline:
		return "Only stored policies were used."
	case s.Probed:
		return "Mail hosts were probed."
	}
	return "Mail hosts were not probed."
}

func count(n int, one, many string) string {
	if n == 1 {
		return "1 " + one
	}
	return fmt.Sprint(n, " ", many)
}

// date returns "" for the zero time.
func date(t time.Time) string {
	if t.IsZero() {
		return ""
	}
	return t.UTC().Format(time.DateOnly)
}
