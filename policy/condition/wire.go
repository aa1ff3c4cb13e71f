package condition

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"math/bits"
	"slices"
)

// longForm marks a length byte that only counts the bytes of the length.
const longForm = 0x80

// shortest returns n in as few bytes as hold it, and at least one.
func shortest(n uint64) []byte {
	return binary.BigEndian.AppendUint64(nil, n)[min(bits.LeadingZeros64(n)/8, 7):]
}

func encodeLength(n uint64) []byte {
	digits := shortest(n)
	if n < longForm {
		return digits
	}
	return append([]byte{longForm | byte(len(digits))}, digits...)
}

func encodeOctets(data []byte) []byte { return append(encodeLength(uint64(len(data))), data...) }
func encodeUint(n uint64) []byte      { return encodeOctets(shortest(n)) }
func encodeType(t Type) []byte        { return binary.BigEndian.AppendUint16(nil, uint16(t)) }

// joinSorted puts shorter strings first. It reorders its argument.
func joinSorted(parts [][]byte) []byte {
	slices.SortFunc(parts, func(a, b []byte) int { return cmp.Or(cmp.Compare(len(a), len(b)), bytes.Compare(a, b)) })
	return slices.Concat(parts...)
}

// A reader takes only the one spelling that the encoders write. It never
// allocates for a length, and after an error it returns zero values.
type reader struct {
	rest []byte
	err  error
}

func (r *reader) fail(format string, args ...any) {
	if r.err == nil {
		r.rest, r.err = nil, malformed(format, args...)
	}
}

func (r *reader) take(size uint64, what string) (data []byte) {
	if size > uint64(len(r.rest)) {
		r.fail("the %s is cut short", what)
		return nil
	}
	data, r.rest = r.rest[:size], r.rest[size:]
	return data
}

func bigEndian(digits []byte) (n uint64) {
	for _, digit := range digits {
		n = n<<8 | uint64(digit)
	}
	return n
}

func (r *reader) typ() Type { return Type(bigEndian(r.take(2, "type"))) }

func (r *reader) octets(what string) []byte {
	size := bigEndian(r.take(1, what))
	if size >= longForm {
		digits := r.take(size-longForm, what)
		if size = bigEndian(digits); size < longForm || !bytes.Equal(digits, shortest(size)) {
			r.fail("the length of the %s is not in its shortest form", what)
		}
	}
	return r.take(size, what)
}

func (r *reader) uint(what string) uint64 {
	digits := r.octets(what)
	n := bigEndian(digits)
	if !bytes.Equal(digits, shortest(n)) {
		r.fail("the %s is not a number of at most 64 bits in its shortest form", what)
		return 0
	}
	return n
}

// end returns the first error, counting bytes that are left as one.
func (r *reader) end(what string) error {
	if len(r.rest) > 0 {
		r.fail("spare bytes follow the %s", what)
	}
	return r.err
}
