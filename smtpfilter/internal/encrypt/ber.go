package encrypt

import (
	"bufio"
	"io"

	tags "golang.org/x/crypto/cryptobyte/asn1"
)

// A berReader walks through BER as it streams by. Mail programs write envelopes
// with indefinite lengths, which cryptobyte and encoding/asn1 refuse. Once a
// method has returned false, the reader is of no more use.
type berReader struct {
	in     *bufio.Reader
	offset int64
	// ends has, for each value that has been entered, the offset of its end.
	ends []int64
}

const indefinite = -1

// at reports whether the next value has this tag.
func (r *berReader) at(tag tags.Tag) bool {
	next, _ := r.in.Peek(1) // an error gives no byte
	return len(next) == 1 && tags.Tag(next[0]) == tag
}

// header reads the tag and length of the next value.
func (r *berReader) header() (tag tags.Tag, length int64, ok bool) {
	// X.690 section 8.1.3. Four bytes of length are more than any message needs.
	const longForm, mostBytes = 0x80, 4
	start, ok := r.read(2)
	if !ok || start[1] > longForm+mostBytes {
		return 0, 0, false
	}
	tag, length = tags.Tag(start[0]), int64(start[1])
	if length == longForm {
		return tag, indefinite, tag == tag.Constructed()
	}
	if length > longForm {
		var digits []byte
		digits, ok = r.read(length - longForm)
		length = 0
		for _, digit := range digits {
			length = length<<8 | int64(digit)
		}
	}
	return tag, length, ok
}

func (r *berReader) read(size int64) ([]byte, bool) {
	data, err := io.ReadAll(io.LimitReader(r.in, size))
	r.offset += size
	return data, err == nil && int64(len(data)) == size
}

// enter steps into a constructed value.
func (r *berReader) enter(want tags.Tag) bool {
	tag, length, ok := r.header()
	end := int64(indefinite)
	if length != indefinite {
		end = r.offset + length
	}
	r.ends = append(r.ends, end)
	return ok && tag == want
}

// more reports whether the value that was entered last goes on.
func (r *berReader) more() bool {
	if end := r.ends[len(r.ends)-1]; end != indefinite {
		return r.offset < end
	}
	return !r.at(0)
}

// leave steps out of a value, all of which must have been read.
func (r *berReader) leave() bool {
	end := r.ends[len(r.ends)-1]
	r.ends = r.ends[:len(r.ends)-1]
	if end != indefinite {
		return r.offset == end
	}
	marker, ok := r.read(2)
	return ok && string(marker) == "\x00\x00"
}

// value returns the contents of the next value, if it has a length and ends by the offset limit.
func (r *berReader) value(limit int64) (tag tags.Tag, contents []byte, ok bool) {
	tag, length, ok := r.header()
	if !ok || length == indefinite || r.offset+length > limit {
		return 0, nil, false
	}
	contents, ok = r.read(length)
	return tag, contents, ok
}

// copyValue writes out the contents of the next value, which must have a length.
func (r *berReader) copyValue(w io.Writer, want tags.Tag) bool {
	tag, length, ok := r.header()
	if !ok || tag != want || length == indefinite {
		return false
	}
	_, err := io.CopyN(w, r.in, length)
	r.offset += length
	return err == nil
}

// finish leaves every value, and reports whether the input ends there.
func (r *berReader) finish() bool {
	for len(r.ends) > 0 {
		if !r.leave() {
			return false
		}
	}
	_, err := r.in.ReadByte()
	return err == io.EOF
}
