package addressbook

import (
	"fmt"
	"strings"
	"testing"

	. "github.com/strongname/strongname/internal/testkit"
)

func TestAnOversizedBookIsRefused(t *testing.T) {
	_, err := Read(make([]byte, 256<<20+1), nil)
	Equal(t, "error", err, ErrTooLarge)
}

func TestLongNamesAndAddressesAreCut(t *testing.T) {
	long := strings.Repeat("x", 2000)
	entry := Must(Read([]byte("BEGIN:VCARD\nFN:"+long+"\nEMAIL:"+long+"@a.test\nEND:VCARD\n"), nil)).Entries[0]
	Equal(t, "contact", entry.Contact, long[:200]+"...")
	Equal(t, "address", entry.Address, long[:1000]+"...")
}

func TestAFormatIsKnownOnlyByTheStartOfAFile(t *testing.T) {
	for _, c := range []struct {
		format Format
		most   int
		text   func(n int) string
	}{
		{VCard, 64 << 10, func(n int) string { return strings.Repeat("\n", n-len("BEGIN:VCARD")) + "BEGIN:VCARD\nEND:VCARD\n" }},
		{Table, 50, func(n int) string { return strings.Repeat("Title\n", n-1) + "Name,Email\nAda,a@a.test\n" }},
		{Table, 16384, func(n int) string { return "Name,Email" + strings.Repeat(",", n-2) + "\nAda,a@a.test\n" }},
		{Table, 100, func(n int) string { return "Name,Email" + strings.Repeat(" ", n-len("Email1")) + "1\n" }},
		{List, 3, func(n int) string { return strings.Repeat("Title\n", n) + "a@a.test\n" }},
	} {
		for _, n := range []int{c.most, c.most + 1} {
			book, err := Read([]byte(c.text(n)), nil)
			Equal(t, fmt.Sprintf("a sound %s at %d", c.format, n), err == nil && book.Format == c.format && len(book.Problems) == 0, n == c.most)
		}
	}
}

func TestAProblemQuotesOnlyTheStartOfALine(t *testing.T) {
	book := Must(Read([]byte("BEGIN:VCARD\n"+strings.Repeat("x", 61)+"\nEND:VCARD\n"), nil))
	Contains(t, book.Problems[0].Message, `"`+strings.Repeat("x", 60)+`..."`)
}

func TestAClosingMarkIsSoughtOnlyNearby(t *testing.T) {
	Equal(t, "near", closingIndex("("+strings.Repeat("x", 998)+")", 0), 999)
	Equal(t, "far", closingIndex("("+strings.Repeat("x", 999)+")", 0), 0)
}

// Each try joins all the lines so far, which allocates.
func TestAPropertyThatNeverComesToItsValueIsNotParsedAgainAtEachLine(t *testing.T) {
	const lines = 2000
	card := []byte("BEGIN:VCARD\nX;A=\"\n" + strings.Repeat(" :\n", lines) + "END:VCARD\n")
	allocations := testing.AllocsPerRun(1, func() { Must(Read(card, nil)) })
	Equal(t, fmt.Sprint(allocations, " allocations are fewer than the lines"), allocations < lines, true)
}
