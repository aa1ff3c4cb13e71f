// Package dnswire reads DNS messages in place, where unpacking them would cost too much.
//
// [Query.Parse] reads a client's message. A reply is matched to its query by
// [RepliesTo], and then walked by a [Reader] or made a dns.Msg by [Unpack]. A
// [Name] is taken apart by [CutLabel]. Nothing here keeps state or does I/O,
// [ReadFrame] aside.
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
	nameSize := SkipLabels(wire, 0) + 1
	if nameSize > MaxNameSize || nameSize+TypeClassSize > len(wire) || wire[nameSize-1] != 0 {
		return 0
	}
	return nameSize + TypeClassSize
}

// SplitQuestion takes exactly one question.
func SplitQuestion(question []byte) (name Name, rrType, class uint16) {
	end := len(question) - TypeClassSize
	return question[:end], Uint16At(question, end), Uint16At(question, end+2)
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
