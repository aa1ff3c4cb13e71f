package transport

import (
	"encoding/binary"
	"errors"

	"github.com/miekg/dns"

	"github.com/strongname/strongname/resolver/internal/dnswire"
)

const (
	optionHeaderSize = 4

	// Far more than one question with its options takes.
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
	if len(query) < dnswire.HeaderSize || len(query) > maxQuerySize || dnswire.Uint16At(query, dnswire.OffsetQuestions) != 1 {
		return request{}, errBadQuery
	}
	size := dnswire.QuestionSize(query[dnswire.HeaderSize:])
	if size == 0 {
		return request{}, errBadQuery
	}
	r := request{append(make([]byte, 2, len(query)+optionHeaderSize+paddingBlock), query[2:]...), dnswire.HeaderSize + size}
	if padded {
		r.pad()
	}
	return r, nil
}

// pad hides the name's length. It leaves a query without EDNS as it is, since
// that is for a server that refuses EDNS.
func (r *request) pad() {
	opt := r.wire[r.questionEnd:]
	if binary.BigEndian.Uint32(r.wire[dnswire.OffsetAnswers:]) != 0 || dnswire.Uint16At(r.wire, dnswire.OffsetAdditional) != 1 ||
		len(opt) < dnswire.OPTSize || opt[0] != 0 || dnswire.Uint16At(opt, 1) != dns.TypeOPT || int(dnswire.Uint16At(opt, dnswire.OPTSize-2)) != len(opt)-dnswire.OPTSize {
		return
	}
	for at := dnswire.OPTSize; at+optionHeaderSize <= len(opt); at += optionHeaderSize + int(dnswire.Uint16At(opt, at+2)) {
		if dnswire.Uint16At(opt, at) == dns.EDNS0PADDING {
			return
		}
	}
	size := (paddingBlock - (len(r.wire)+optionHeaderSize)%paddingBlock) % paddingBlock
	binary.BigEndian.PutUint16(opt[dnswire.OPTSize-2:], uint16(len(opt)-dnswire.OPTSize+optionHeaderSize+size))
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
	switch {
	case len(reply) < dnswire.HeaderSize:
		return errors.New("the reply is shorter than a DNS header")
	case !dnswire.RepliesTo(r.wire, reply):
		return errOtherQuestion
	case dnswire.Uint16At(reply, dnswire.OffsetFlags)&dnswire.FlagTC != 0:
		return errTruncated
	}
	return nil
}
