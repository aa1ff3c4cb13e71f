package addressbook

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
)

const (
	separators = ",;\t|:^~\x1f"
	// The header is among this many rows.
	maxTitleRows = 50
	maxColumns   = 1 << 14 // as in spreadsheets
)

// A table is a header that has been found.
type table struct {
	separator  byte
	roles      []role
	start, end int
	known      int // headers with a role
}

// findTable tries each separator, and takes the row that is most like a header.
func (r *reader) findTable() (best table, found bool) {
	for _, separator := range []byte(separators) {
		if !strings.Contains(r.text[:min(len(r.text), openingSize)], string(separator)) {
			continue
		}
		for _, t := range r.possibleHeaders(separator) {
			if cmp.Or(t.known-best.known, len(t.roles)-len(best.roles)) > 0 {
				best, found = t, true
			}
		}
	}
	return best, found
}

func (r *reader) isInQuotedCell(offset int) bool {
	if !strings.Contains(r.text[:offset], `"`) {
		return false
	}
	t, found := r.findTable()
	return found && t.known > 0 && t.end <= offset && strings.Count(r.text[t.end:offset], `"`)%2 == 1
}

// possibleHeaders returns the rows, above the first address, that name a mail
// column or are as wide as that address's row.
func (r *reader) possibleHeaders(separator byte) (candidates []table) {
	seen, width := 0, 0
	for current := range r.rows(0, separator) {
		if seen++; seen > maxTitleRows || len(current.cells) > maxColumns {
			break
		}
		if slices.ContainsFunc(current.cells, isAddresses) && (len(candidates) > 0 || !isTitle(current)) {
			width = len(current.cells)
			break
		}
		t, filled := table{separator: separator, start: current.whole.start, end: current.next}, 0
		for _, cell := range current.cells {
			role := roleOf(r.decode(cell))
			t.roles, t.known, filled = append(t.roles, role), t.known+min(1, int(role)), filled+min(1, len(cell.text))
		}
		if filled >= 2 && !strings.Contains(current.whole.text, "@") {
			candidates = append(candidates, t)
		}
	}
	return slices.DeleteFunc(candidates, func(t table) bool {
		certain := slices.Contains(t.roles, mailColumn) || slices.Contains(t.roles, likelyMailColumn) && (width > 0 || t.known > 1)
		return !certain && len(t.roles) != width
	})
}

// isTitle is true of a row such as "Contacts of alice@example.test".
func isTitle(current row) bool {
	return !slices.ContainsFunc(current.cells, func(cell excerpt) bool {
		return strings.HasSuffix(cell.text, ">") || wholeAddress().MatchString(cell.text)
	})
}

// isAddresses reports whether a cell holds addresses, and little else.
func isAddresses(cell excerpt) bool {
	if !strings.Contains(cell.text, "@") {
		return false
	}
	mailboxes, strays := splitMailboxes(cell)
	return len(strays) == 0 && len(mailboxes) > 0 && !slices.ContainsFunc(mailboxes, func(m mailbox) bool { return !m.isWhole() })
}

func (r *reader) readTable(t table) {
	for title := range r.rows(0, t.separator) {
		if title.whole.start >= t.start {
			break
		}
		if strings.Contains(title.whole.text, "@") {
			r.reportSkipped(title.whole, "this stands above the table's header")
		}
	}
	for current := range r.rows(t.end, t.separator) {
		if !slices.Contains(t.roles, likelyMailColumn) {
			break
		}
		for i, cell := range current.cells[:min(len(current.cells), len(t.roles))] {
			if t.roles[i] == likelyMailColumn && strings.Contains(cell.text, "@") {
				t.roles[i] = mailColumn
			}
		}
	}
	header, _ := r.excerpt(t.start, t.end).cutPrefix(bom)
	for current := range r.rows(t.end, t.separator) {
		if current.whole.trim().text != header.trim().text { // exports get joined
			r.addRow(t, current)
		}
	}
}

func (r *reader) addRow(t table, current row) {
	extra := current.cells[min(len(current.cells), len(t.roles)):]
	overflows := slices.ContainsFunc(extra, func(cell excerpt) bool { return cell.text != "" })
	switch {
	case current.unclosed:
		r.reportDamage(current.whole, "a quote in this row is not closed")
	case overflows:
		r.reportDamage(current.whole, fmt.Sprintf("this row has %d cells and the header has %d", len(current.cells), len(t.roles)))
	}
	// Where the header is no guide, an address is taken from any cell.
	noMailColumn := !slices.Contains(t.roles, mailColumn)
	anywhere := noMailColumn || len(current.cells) != len(t.roles)
	var c contact
	for i, cell := range current.cells {
		role := unknownColumn
		if i < len(t.roles) {
			role = t.roles[i]
		}
		switch {
		case cell.text == "":
		case role == mailColumn:
			r.addField(&c, cell)
		case role == labelColumn:
			r.addLabel(&c, cell)
		case holdsRows(t, cell):
			r.reportSkipped(cell, "a stray quote seems to have made one cell of several rows")
		case role != asideColumn && (LooksStrong(cell.text) && isAddresses(cell) || anywhere && isLoneAddress(cell)), overflows && isAddresses(cell):
			r.addField(&c, cell)
		default:
			r.addName(&c, role, cell, t.known == 0 || noMailColumn)
		}
	}
	r.listContact(&c)
}

// isLoneAddress is looser than isAddresses, so that one with a mistake is reported too.
func isLoneAddress(cell excerpt) bool {
	return isAddresses(cell) || strings.Index(cell.text, "@") > 0 && !strings.ContainsAny(cell.text, " /")
}

func holdsRows(t table, cell excerpt) bool {
	return strings.Contains(cell.text, "@") && strings.ContainsAny(cell.text, "\r\n") &&
		strings.Count(cell.text, string(t.separator)) >= len(t.roles)-1
}

// addLabel takes an address from "Ada (ada@example.test)". It is listed once if it repeats.
func (r *reader) addLabel(c *contact, cell excerpt) {
	mailboxes, _ := splitMailboxes(cell)
	c.mailboxes = append(c.mailboxes, slices.DeleteFunc(mailboxes, func(m mailbox) bool { return !m.isWhole() })...)
}

func (r *reader) addName(c *contact, role role, cell excerpt, guess bool) {
	switch {
	case role == nameColumn && c.name == "":
		c.name = r.name(cell)
	case role == givenColumn && c.given == "":
		c.given = r.name(cell)
	case role == familyColumn && c.family == "":
		c.family = r.name(cell)
	case c.other == "" && (role == otherNameColumn || role == unknownColumn && guess):
		c.other = r.name(cell)
	}
}
