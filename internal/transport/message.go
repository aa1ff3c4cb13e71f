package transport

import (
	"bytes"
	"encoding/binary"
	"errors"
	"io"
	"slices"

	"github.com/miekg/dns"
)

const (
	headerSize       = 12
	offsetFlags      = 2
	offsetQuestions  = 4
	offsetAnswers    = 6
	offsetAdditional = 10
	typeClassSize    = 4
	emptyOPTSize     = 11
	optionHeaderSize = 4
	maxLabel         = 63

	flagQR     = 1 << 15
	maskOpcode = 15 << 11
	flagTC     = 1 << 9
	maskRcode  = 15

	maxQuerySize = 4096
	paddingBlock = 128 // RFC 8467 section 4.1
)

var (
	errBadQuery      = errors.New("not a query with one question")
	errOtherQuestion = errors.New("reply to another question")
	errTruncated     = errors.New("truncated reply")
)

// A request is a query as it is sent, with id 0 (RFC 8484 section 4.1, RFC 9250
// section 4.2.1). Attempts share it, so nothing may change it.
type request struct {
	wire        []byte
	questionEnd int
}

func newRequest(query []byte, padded bool) (request, error) {
	if len(query) < headerSize || len(query) > maxQuerySize || uint16At(query, offsetQuestions) != 1 {
		return request{}, errBadQuery
	}
	end := headerSize
	for end < len(query) && query[end] != 0 && query[end] <= maxLabel {
		end += 1 + int(query[end])
	}
	if end+1+typeClassSize > len(query) || query[end] != 0 {
		return request{}, errBadQuery
	}
	r := request{append(make([]byte, 2, len(query)+optionHeaderSize+paddingBlock), query[2:]...), end + 1 + typeClassSize}
	if padded {
		r.pad()
	}
	return r, nil
}

// pad hides the name's length. It leaves a query without EDNS as it is, since
// that is for a server that refuses EDNS.
func (r *request) pad() {
	opt := r.wire[r.questionEnd:]
	if binary.BigEndian.Uint32(r.wire[offsetAnswers:]) != 0 || uint16At(r.wire, offsetAdditional) != 1 ||
		len(opt) < emptyOPTSize || opt[0] != 0 || uint16At(opt, 1) != dns.TypeOPT || int(uint16At(opt, emptyOPTSize-2)) != len(opt)-emptyOPTSize {
		return
	}
	for at := emptyOPTSize; at+optionHeaderSize <= len(opt); at += optionHeaderSize + int(uint16At(opt, at+2)) {
		if uint16At(opt, at) == dns.EDNS0PADDING {
			return
		}
	}
	size := (paddingBlock - (len(r.wire)+optionHeaderSize)%paddingBlock) % paddingBlock
	binary.BigEndian.PutUint16(opt[emptyOPTSize-2:], uint16(len(opt)-emptyOPTSize+optionHeaderSize+size))
	r.wire = binary.BigEndian.AppendUint16(r.wire, dns.EDNS0PADDING)
	r.wire = binary.BigEndian.AppendUint16(r.wire, uint16(size))
	r.wire = append(r.wire, make([]byte, size)...)
}

// frame returns the query with a length before it.
func (r request) frame(id uint16) []byte {
	frame := binary.BigEndian.AppendUint16(make([]byte, 0, 2+len(r.wire)), uint16(len(r.wire)))
	return append(binary.BigEndian.AppendUint16(frame, id), r.wire[2:]...)
}

// check accepts only a whole reply to this question. The id is the connection's business.
func (r request) check(reply []byte) error {
	if len(reply) < headerSize {
		return errors.New("the reply is shorter than a DNS header")
	}
	flags, questions := uint16At(reply, offsetFlags), uint16At(reply, offsetQuestions)
	switch rcode := flags & maskRcode; {
	case flags&(flagQR|maskOpcode) != flagQR|uint16At(r.wire, offsetFlags)&maskOpcode:
		return errOtherQuestion
	case questions == 0 && rcode != dns.RcodeSuccess && rcode != dns.RcodeNameError && rcode != dns.RcodeYXDomain:
		return nil // many servers leave the question out of an error
	case questions != 1 || !r.isEchoedIn(reply):
		return errOtherQuestion
	case flags&flagTC != 0:
		return errTruncated
	}
	return nil
}

func (r request) isEchoedIn(reply []byte) bool {
	if len(reply) < r.questionEnd {
		return false
	}
	nameEnd := r.questionEnd - typeClassSize
	for i := headerSize; i < nameEnd; i++ {
		if lower(reply[i]) != lower(r.wire[i]) {
			return false
		}
	}
	return bytes.Equal(reply[nameEnd:r.questionEnd], r.wire[nameEnd:r.questionEnd])
}

func lower(octet byte) byte {
	if 'A' <= octet && octet <= 'Z' {
		return octet + 'a' - 'A'
	}
	return octet
}

func uint16At(data []byte, offset int) uint16 { return binary.BigEndian.Uint16(data[offset:]) }

// ReadFrame reads one length-prefixed message, into buffer if it fits.
func ReadFrame(r io.Reader, buffer []byte) ([]byte, error) {
	buffer = slices.Grow(buffer[:0], 2)[:2]
	if _, err := io.ReadFull(r, buffer); err != nil {
		return nil, err
	}
	size := int(uint16At(buffer, 0))
	buffer = slices.Grow(buffer[:0], size)[:size]
	_, err := io.ReadFull(r, buffer)
	return buffer, err
}
