package addressbook

import "strings"

// A row is one record of a table.
type row struct {
	cells []excerpt
	// whole is its text, and next is where the following row begins.
	whole excerpt
	next  int
	// unclosed means that a quote had no partner, and was read as a letter.
	unclosed bool
}

// rows reads as RFC 4180 says, except that a broken quote costs only its own
// row. Each row's cells are good until the next.
func (r *reader) rows(at int, separator byte) func(func(row) bool) {
	return func(yield func(row) bool) {
		var cells []excerpt
		for at := at; at < len(r.text); {
			current := r.rowFrom(at, separator, cells[:0])
			at, cells = current.next, current.cells
			if !yield(current) {
				return
			}
		}
	}
}

func (r *reader) rowFrom(start int, separator byte, cells []excerpt) (current row) {
	at := start
	if strings.HasPrefix(r.text[at:], bom) {
		at += len(bom)
	}
	for ; ; at++ {
		cell, end, quoted := r.quotedCell(at, separator)
		if !quoted {
			for end = at; !r.endsCell(end, separator); {
				end++
			}
			cell = r.excerpt(at, end)
			if strings.HasPrefix(cell.text, `"`) && strings.Count(cell.text, `"`)%2 == 1 {
				cell, current.unclosed = cell.from(1), true
			}
		}
		cells, at = append(cells, cell.trim()), end
		if at == len(r.text) || r.text[at] != separator {
			break
		}
	}
	current.cells, current.whole = cells, r.excerpt(start, at)
	_, current.next = r.lineFrom(at)
	return current
}

func (r *reader) endsCell(at int, separator byte) bool {
	return at == len(r.text) || r.text[at] == separator || r.text[at] == '\r' || r.text[at] == '\n'
}

func (r *reader) skipSpaces(at int) int {
	for at < len(r.text) && r.text[at] == ' ' {
		at++
	}
	return at
}

func (r *reader) quotedCell(at int, separator byte) (cell excerpt, end int, ok bool) {
	at = r.skipSpaces(at)
	if !strings.HasPrefix(r.text[at:], `"`) {
		return excerpt{}, 0, false
	}
	for end = at + 1; ; end += len(`""`) {
		distance := strings.IndexByte(r.text[end:], '"')
		if distance < 0 {
			return excerpt{}, 0, false
		}
		end += distance
		if !strings.HasPrefix(r.text[end:], `""`) {
			break
		}
	}
	after := r.skipSpaces(end + 1)
	if !r.endsCell(after, separator) {
		return excerpt{}, 0, false
	}
	return r.excerpt(at+1, end).unescape('"', func(string) (string, int) { return `"`, 2 }), after, true
}
