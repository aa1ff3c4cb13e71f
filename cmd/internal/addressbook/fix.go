package addressbook

import (
	"cmp"
	"encoding/base64"
	"errors"
	"fmt"
	"slices"
	"strings"

	"golang.org/x/text/encoding"
	"golang.org/x/text/transform"

	"github.com/strongname/strongname/internal/lazy"
)

// An edit puts text in place of a span.
type edit struct {
	span
	text string
}

var strongLabel = lazy.Regexp(`(?i)[@.](mm--[a-z0-9-]*)`)

// Fix returns a copy of a book in which addresses have the "mm--" labels of
// their replacements. Every other byte is kept, but for the rest of a value
// that is in base64. It also returns how many entries changed.
func Fix(data []byte, charset encoding.Encoding, replacements map[string]string) (fixed []byte, changed int, _ error) {
	r, err := newReader(data, charset)
	if err != nil {
		return nil, 0, err
	}
	edits := map[*base64Value][]edit{} // nil stands for the file
	r.onAddress = func(address string, at excerpt) {
		if better, ok := replacements[address]; ok {
			edits[at.inBase64] = append(edits[at.inBase64], relabel(at, better)...)
		}
	}
	before, err := r.read()
	if err != nil {
		return nil, 0, err
	}
	all := edits[nil]
	for a, inner := range edits {
		if a != nil {
			all = append(all, a.encoded.overwrite(base64.StdEncoding.EncodeToString(apply([]byte(a.content), inOrder(inner))))...)
		}
	}
	if all, err = r.inFileEncoding(data, inOrder(all)); err != nil {
		return nil, 0, err
	}
	fixed = apply(data, all)
	after, err := Read(fixed, charset)
	if err == nil {
		changed, err = compare(before, after, replacements)
	}
	if err != nil {
		return nil, 0, fmt.Errorf("the copy would not read back as it should: %w", err)
	}
	return fixed, changed, nil
}

// compare counts the changes, and fails unless they are just those that were asked for.
func compare(before, after Book, replacements map[string]string) (changed int, _ error) {
	wanted, got := map[string]bool{}, map[string]bool{}
	for _, entry := range after.Entries {
		got[strings.ToLower(entry.Address)] = true
	}
	for _, entry := range before.Entries {
		better, ok := replacements[entry.Address]
		if ok {
			changed++
		}
		want := strings.ToLower(cmp.Or(better, entry.Address))
		wanted[want] = true
		if !got[want] {
			return 0, fmt.Errorf("the address on line %d is written in a way that cannot be changed", entry.Line)
		}
	}
	if len(got) != len(wanted) || len(before.Problems) != len(after.Problems) {
		return 0, errors.New("it has other records")
	}
	return changed, nil
}

// labelsOf returns where the labels are in an address's domain.
func labelsOf(address string) (labels [][2]int) {
	domain := max(0, strings.LastIndexByte(address, '@'))
	for _, match := range strongLabel().FindAllStringSubmatchIndex(address[domain:], -1) {
		labels = append(labels, [2]int{domain + match[2], domain + match[3]})
	}
	return labels
}

func relabel(address excerpt, better string) (edits []edit) {
	old, wanted := labelsOf(address.text), labelsOf(better)
	for i := range min(len(old), len(wanted)) {
		edits = append(edits, address.slice(old[i][0], old[i][1]).overwrite(better[wanted[i][0]:wanted[i][1]])...)
	}
	return edits
}

// overwrite goes byte by byte, so that folds stay where they are. The text must
// need no escaping, and the excerpt must not be empty.
func (p excerpt) overwrite(text string) (edits []edit) {
	for i := range len(p.text) {
		if i >= len(text) || text[i] != p.text[i] {
			edits = append(edits, edit{p.spanOf(i), text[min(i, len(text)):min(i+1, len(text))]})
		}
	}
	if end := p.spanOf(len(p.text) - 1).end; len(text) > len(p.text) {
		edits = append(edits, edit{span{end, end}, text[len(p.text):]})
	}
	return edits
}

func inOrder(edits []edit) []edit {
	slices.SortFunc(edits, func(a, b edit) int { return cmp.Or(cmp.Compare(a.start, b.start), cmp.Compare(a.end, b.end)) })
	return slices.Compact(edits)
}

func apply(data []byte, edits []edit) []byte {
	changed, kept := make([]byte, 0, len(data)), int32(0)
	for _, e := range edits {
		changed = append(changed, data[kept:max(kept, e.start)]...)
		changed = append(changed, e.text...)
		kept = e.end
	}
	return append(changed, data[kept:]...)
}

// inFileEncoding turns edits of the text into edits of the file, by decoding it
// again as far as each. Encoding the whole text would lose bytes that did not decode.
func (r *reader) inFileEncoding(data []byte, edits []edit) (_ []edit, err error) {
	if r.wide == nil {
		return edits, nil
	}
	decoder, scratch := r.wide.NewDecoder(), make([]byte, len(r.text))
	var inText, inFile int32
	for i := range edits {
		for _, offset := range []*int32{&edits[i].start, &edits[i].end} {
			wrote, read, err := decoder.Transform(scratch[inText:max(inText, *offset)], data[inFile:], true)
			if err != nil && !errors.Is(err, transform.ErrShortDst) {
				return nil, err
			}
			inText, inFile = inText+int32(wrote), inFile+int32(read)
			*offset = inFile
		}
		if edits[i].text, err = r.wide.NewEncoder().String(edits[i].text); err != nil {
			return nil, err
		}
	}
	return edits, nil
}
