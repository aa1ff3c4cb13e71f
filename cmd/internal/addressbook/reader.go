package addressbook

import (
	"cmp"
	"fmt"
	"mime"
	"regexp"
	"slices"
	"strings"

	"golang.org/x/text/encoding"
)

const (
	// A format shows itself within this many bytes.
	openingSize = 64 << 10
	// These are past any real name or address, and keep a report readable.
	maxContact, maxAddress, maxQuote = 200, 1000, 60
)

// A reader holds one file, and gathers what the formats' methods find in it.
type reader struct {
	text string
	// wide is the encoding that text was decoded from, if it is not the file's own bytes.
	wide, charset encoding.Encoding
	lineStarts    []int32
	book          Book
	// members are the addresses of mailing lists, which mostly repeat those of contacts.
	members []Entry
	// onAddress, if set, sees each place where an address is written.
	onAddress func(address string, at excerpt)
}

func newReader(data []byte, charset encoding.Encoding) (r *reader, err error) {
	if len(data) > MaxSize {
		return nil, ErrTooLarge
	}
	r = &reader{wide: fileEncoding(data, charset), charset: charset}
	if r.wide != nil {
		if data, err = r.wide.NewDecoder().Bytes(data); err != nil {
			return nil, fmt.Errorf("its text cannot be decoded: %w", err)
		}
	}
	r.text = string(data)
	// A stray zero is damage to one record, and several are the mark of another kind of file.
	if opening := r.text[:min(len(r.text), 1024)]; strings.Count(opening, "\x00") > 2 {
		return nil, fmt.Errorf("%w: it is not text; export the contacts as vCard or CSV", ErrNotABook)
	}
	r.lineStarts = make([]int32, 0, strings.Count(r.text, "\n")+1)
	for at := 0; at < len(r.text); _, at = r.lineFrom(at) {
		r.lineStarts = append(r.lineStarts, int32(at))
	}
	return r, nil
}

// opensWith is not misled by a vCard or the like that was pasted into a table's notes.
func (r *reader) opensWith(sign *regexp.Regexp) bool {
	opening := r.text[:min(len(r.text), openingSize)]
	unmarked := strings.TrimLeft(opening, bom)
	at := sign.FindStringIndex(strings.ReplaceAll(unmarked, "\r", "\n"))
	return at != nil && !r.isInQuotedCell(len(opening)-len(unmarked)+at[0])
}

func (r *reader) excerpt(from, to int) excerpt { return excerpt{text: r.text[from:to], start: from} }

// lineFrom returns the rest of a line, and where the next begins.
func (r *reader) lineFrom(at int) (line excerpt, next int) {
	length := strings.IndexAny(r.text[at:], "\r\n")
	if length < 0 {
		return r.excerpt(at, len(r.text)), len(r.text)
	}
	end := at + length
	for _, ending := range []string{"\r\r\n", "\r\n"} { // iPhones write the first
		if strings.HasPrefix(r.text[end:], ending) {
			return r.excerpt(at, end), end + len(ending)
		}
	}
	return r.excerpt(at, end), end + 1
}

// lines drops a byte-order mark from any line, since files get joined.
func (r *reader) lines(yield func(excerpt) bool) {
	for _, start := range r.lineStarts {
		line, _ := r.lineFrom(int(start))
		line, _ = line.cutPrefix(bom)
		if !yield(line) {
			return
		}
	}
}

func (r *reader) lineAt(offset int) int {
	i, exact := slices.BinarySearch(r.lineStarts, int32(offset))
	if exact {
		i++
	}
	return i
}

// reportDamage reports a fault after which the addresses are still read.
func (r *reader) reportDamage(at excerpt, message string) {
	r.book.Problems = append(r.book.Problems, Problem{Line: r.lineAt(at.offset()), Message: message})
}

// reportSkipped reports text that is left unread.
func (r *reader) reportSkipped(text excerpt, why string) {
	r.reportDamage(text, fmt.Sprintf(`%s: "%s"`, why, shorten(r.decode(text.trim()), maxQuote)))
	r.book.Problems[len(r.book.Problems)-1].Strong = LooksStrong(text.text)
}

func shorten(text string, limit int) string {
	if len(text) <= limit {
		return text
	}
	return strings.ToValidUTF8(text[:limit], "") + "..."
}

// A contact gathers a record's fields, which come in any order.
type contact struct {
	name, given, family, other string
	mailboxes                  []mailbox
}

// addField takes the value of a field that is meant for mail addresses.
func (r *reader) addField(c *contact, value excerpt) {
	mailboxes, strays := splitMailboxes(value)
	c.mailboxes = append(c.mailboxes, mailboxes...)
	for _, stray := range strays {
		r.reportSkipped(stray, `a mail address has no "@"`)
	}
}

// listContact lists each of a contact's addresses once, and empties it.
func (r *reader) listContact(c *contact) {
	name := cmp.Or(c.name, strings.TrimSpace(c.given+" "+c.family))
	listed := map[string]bool{}
	for _, m := range c.mailboxes {
		if entry := r.noteEntry(cmp.Or(name, r.displayName(m.name), c.other), m.address); !listed[entry.Address] {
			listed[entry.Address] = true
			r.book.Entries = append(r.book.Entries, entry)
		}
	}
	*c = contact{mailboxes: c.mailboxes[:0]}
}

// noteEntry also shows the address to Fix, so it is called for those not listed too.
func (r *reader) noteEntry(contact string, address excerpt) Entry {
	// Copies let go of the file's text.
	e := Entry{strings.Clone(shorten(contact, maxContact)), strings.Clone(shorten(r.decode(address), maxAddress)), r.lineAt(address.offset())}
	if r.onAddress != nil {
		r.onAddress(e.Address, address)
	}
	return e
}

func (r *reader) name(value excerpt) string { return r.decode(value.trim()) }

// displayName reads a name as it stands in a mail header.
func (r *reader) displayName(value excerpt) string {
	name := r.name(unquote(value.trim()).unescape('\\', backslashEscape))
	if decoded, err := new(mime.WordDecoder).DecodeHeader(name); err == nil {
		return strings.ToValidUTF8(decoded, "\ufffd")
	}
	return name
}

func (r *reader) finish() Book {
	if len(r.members) > 0 {
		listed := map[string]bool{}
		for _, entry := range r.book.Entries {
			listed[entry.Address] = true
		}
		for _, member := range r.members {
			if !listed[member.Address] {
				listed[member.Address], r.book.Entries = true, append(r.book.Entries, member)
			}
		}
	}
	slices.SortStableFunc(r.book.Entries, func(a, b Entry) int { return a.Line - b.Line })
	slices.SortStableFunc(r.book.Problems, func(a, b Problem) int { return a.Line - b.Line })
	return r.book
}
