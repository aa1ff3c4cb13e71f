// Package dnswire reads DNS messages in place, where unpacking them would cost too much.
package dnswire

import (
	"bytes"
	"encoding/binary"
	"io"
	"slices"

	"github.com/miekg/dns"
)

// The header of RFC 1035 section 4.1.1.
const (
	HeaderSize = 12

	OffsetFlags      = 2
	OffsetQuestions  = 4
	OffsetAnswers    = 6
	OffsetAuthority  = 8
	OffsetAdditional = 10

	FlagQR     = 1 << 15
	MaskOpcode = 0xf << 11
	FlagTC     = 1 << 9
	FlagRD     = 1 << 8
	FlagRA     = 1 << 7
	FlagAD     = 1 << 5
	FlagCD     = 1 << 4
	MaskRcode  = 0xf
)

// The sizes of a message's other parts.
const (
	MaxNameSize  = 255
	MaxLabelSize = 63
	// TypeClassSize ends a question; RecordFixedSize follows a record's name.
	TypeClassSize   = 4
	RecordFixedSize = 10
	// OPTSize is that of an OPT record with no options.
	OPTSize = 1 + RecordFixedSize
)

// Uint16At panics if wire is too short.
func Uint16At(wire []byte, offset int) uint16 { return binary.BigEndian.Uint16(wire[offset:]) }

// QuestionSize returns 0 unless wire begins with a whole question. The first
// name of a message has nothing to point back to, so compression is an error.
func QuestionSize(wire []byte) int {
	end := 0
	for end < len(wire) && wire[end] != 0 {
		if wire[end] > MaxLabelSize {
			return 0
		}
		end += 1 + int(wire[end])
	}
	if end++; end > MaxNameSize || end+TypeClassSize > len(wire) {
		return 0
	}
	return end + TypeClassSize
}

// FoldCase can run over a whole wire name, since no label length is a letter.
// Strong names are long, so it takes eight bytes at a time.
func FoldCase(wireName []byte) {
	const ones, topBits = 0x0101010101010101, 0x8080808080808080
	for ; len(wireName) >= 8; wireName = wireName[8:] {
		word := binary.LittleEndian.Uint64(wireName)
		low := word &^ topBits
		upper := (low + (0x80-'A')*ones) &^ (low + (0x7f-'Z')*ones) &^ word & topBits
		binary.LittleEndian.PutUint64(wireName, word|upper>>2)
	}
	for i, c := range wireName {
		if c-'A' <= 'Z'-'A' {
			wireName[i] = c + 'a' - 'A'
		}
	}
}

// IsAnswer reports whether an rcode says something of the name, and not of the server.
func IsAnswer(rcode int) bool {
	return rcode == dns.RcodeSuccess || rcode == dns.RcodeNameError || rcode == dns.RcodeYXDomain
}

// RepliesTo reports whether packet is a reply to the question of query, which
// must have one. It leaves the id to the caller.
func RepliesTo(query, packet []byte) bool {
	if len(packet) < HeaderSize {
		return false
	}
	flags, questions := Uint16At(packet, OffsetFlags), Uint16At(packet, OffsetQuestions)
	if flags&(FlagQR|MaskOpcode) != FlagQR|Uint16At(query, OffsetFlags)&MaskOpcode {
		return false
	}
	if questions == 0 {
		return !IsAnswer(int(flags & MaskRcode)) // many servers leave the question out of an error
	}
	end := HeaderSize + QuestionSize(query[HeaderSize:])
	return questions == 1 && len(packet) >= end && isSameQuestion(query[HeaderSize:end], packet[HeaderSize:end])
}

func isSameQuestion(a, b []byte) bool {
	if bytes.Equal(a, b) {
		return true
	}
	var foldedA, foldedB [MaxNameSize + TypeClassSize]byte
	FoldCase(foldedA[:copy(foldedA[:], a)-TypeClassSize])
	FoldCase(foldedB[:copy(foldedB[:], b)-TypeClassSize])
	return foldedA == foldedB
}

// ReadFrame reads one length-prefixed message, into buffer if it fits.
func ReadFrame(r io.Reader, buffer []byte) ([]byte, error) {
	buffer = slices.Grow(buffer[:0], 2)[:2]
	if _, err := io.ReadFull(r, buffer); err != nil {
		return nil, err
	}
	size := int(Uint16At(buffer, 0))
	buffer = slices.Grow(buffer[:0], size)[:size]
	_, err := io.ReadFull(r, buffer)
	return buffer, err
}
