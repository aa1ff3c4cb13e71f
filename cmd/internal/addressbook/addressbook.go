// Package addressbook finds the mail addresses in the files that mail programs
// export, and can change them in place.
//
// The readers are our own because no library for these formats says where in the
// file a value stood, or goes on after a damaged record without hiding it.
package addressbook

import (
	"errors"
	"fmt"
	"strings"

	"golang.org/x/text/encoding"
)

// MaxSize is the size in bytes of the largest book. Phones export photographs too.
const MaxSize = 256 << 20

var (
	// ErrNotABook is wrapped by the error for content in none of the formats.
	ErrNotABook = errors.New("not an address book")
	// ErrTooLarge is for more than [MaxSize] bytes.
	ErrTooLarge = fmt.Errorf("it is larger than %d MiB", MaxSize>>20)
)

// Format is a kind of address book.
type Format string

// The formats.
const (
	VCard Format = "vCard"
	JCard Format = "jCard"
	Table Format = "CSV"
	LDIF  Format = "LDIF"
	Mutt  Format = "mutt aliases"
	Abook Format = "abook"
	List  Format = "list"
)

// A Book is what one file holds. None of its text is safe to print.
type Book struct {
	Format   Format
	Entries  []Entry
	Problems []Problem
	// GuessedLine is the first line that was read as Windows-1252 for want of
	// any sign of its encoding, or 0.
	GuessedLine int
}

// An Entry is one address of one contact, as written. It need not be valid.
type Entry struct {
	Contact, Address string
	Line             int
}

// A Problem is something that could not be read.
type Problem struct {
	Line    int
	Message string
	// Strong means that it seems to hold a strong address, which is in no entry.
	Strong bool
}

// Read knows a format by its content. Charset is the encoding of text that is
// not Unicode and does not name its own. It may be nil.
func Read(data []byte, charset encoding.Encoding) (Book, error) {
	r, err := newReader(data, charset)
	if err != nil {
		return Book{}, err
	}
	return r.read()
}

func (r *reader) read() (Book, error) {
	switch {
	case strings.TrimSpace(r.text) == "":
		return Book{}, fmt.Errorf("%w: it is empty", ErrNotABook)
	case r.opensWith(jcardOpening()) && jcardStart().MatchString(r.text):
		r.book.Format = JCard
		r.readJCard()
	case r.opensWith(vcardOpening()):
		r.book.Format = VCard
		r.readVCard()
	case r.opensWith(ldifOpening()):
		r.book.Format = LDIF
		r.readLDIF()
	case r.opensWith(abookOpening()):
		r.book.Format = Abook
		r.readAbook()
	case r.opensWith(muttOpening()):
		r.book.Format = Mutt
		r.readMutt()
	default:
		if t, ok := r.findTable(); ok {
			r.book.Format = Table
			r.readTable(t)
			break
		}
		r.book.Format = List
		isList := r.readList()
		if !isList {
			return Book{}, fmt.Errorf("%w: it is not vCard, jCard, LDIF, abook or mutt aliases, nor a table or list of mail addresses", ErrNotABook)
		}
	}
	return r.finish(), nil
}

// LooksStrong reports whether text has what begins a fingerprint's label.
func LooksStrong(text string) bool {
	return strings.Contains(text, "--") && strings.Contains(strings.ToLower(text), "mm--")
}
