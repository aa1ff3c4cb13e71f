package addressbook

import "strings"

// A row is one record of a table.
type row struct {
	cells []passage
	// whole is its text, and next is where the following row begins.
	whole passage
	next  int
	// unclosed means that a quote had no partner, and was read as a letter.
	unclosed bool
}

// rows reads as RFC 4180 says, except that a broken quote costs only its own
// row. Each row's cells are good until the next.
func (r *reader) rows(at int, separator byte) func(func(row) bool) {
	return func(yield func(row) bool) {
		var cells []passage
		for at := at; at < len(r.text); {
			current := r.rowFrom(at, separator, cells[:0])
			if at, cells = current.next, current.cells; !yield(current) {
				return
			}
		}
	}
}

func (r *reader) rowFrom(start int, separator byte, cells []passage) (current row) {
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
			cell = r.passage(at, end)
			if strings.HasPrefix(cell.text, `"`) && strings.Count(cell.text, `"`)%2 == 1 {
				cell, current.unclosed = cell.from(1), true
			}
		}
		if cells, at = append(cells, cell.trim()), end; at == len(r.text) || r.text[at] != separator {
			break
		}
	}
	current.cells, current.whole = cells, r.passage(start, at)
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

func (r *reader) quotedCell(at int, separator byte) (cell passage, end int, ok bool) {
	if at = r.skipSpaces(at); !strings.HasPrefix(r.text[at:], `"`) {
		return passage{}, 0, false
	}
	for end = at + 1; ; end += len(`""`) {
		distance := strings.IndexByte(r.text[end:], '"')
		if distance < 0 {
			return passage{}, 0, false
		}
		if end += distance; !strings.HasPrefix(r.text[end:], `""`) {
			break
		}
	}
	after := r.skipSpaces(end + 1)
	if !r.endsCell(after, separator) {
		return passage{}, 0, false
	}
	return r.passage(at+1, end).unescape('"', func(string) (string, int) { return `"`, 2 }), after, true
}
