package dnswire

import (
	"encoding/binary"

	"github.com/miekg/dns"
)

const (
	flagDO = 1 << 15
	// EDNSSize avoids fragmentation on nearly every path (DNS Flag Day 2020).
	EDNSSize = 1232
)

// A Query is the little of a client's message that decides the reply. It is
// read in place because dns.Msg allocates for every field.
type Query struct {
	ID, Flags uint16
	// Question is the client's own bytes, or nil if they are unreadable.
	Question []byte
	EDNS, DO bool
	// UDPSize is the largest UDP reply to send.
	UDPSize int
}

// IsQuery rules out what must get no reply, lest two servers answer each other for ever.
func IsQuery(packet []byte) bool {
	return len(packet) >= HeaderSize && Uint16At(packet, OffsetFlags)&FlagQR == 0
}

// Parse reads a packet that passed [IsQuery]. It returns the rcode that refuses
// the packet, or dns.RcodeSuccess.
func (q *Query) Parse(packet []byte) int {
	*q = Query{ID: Uint16At(packet, 0), Flags: Uint16At(packet, OffsetFlags), UDPSize: dns.MinMsgSize}
	rcode := q.parseSections(packet)
	if q.Flags&MaskOpcode != 0 {
		return dns.RcodeNotImplemented
	}
	return rcode
}

func (q *Query) parseSections(packet []byte) int {
	rest := packet[HeaderSize:]
	if questions := Uint16At(packet, OffsetQuestions); questions > 0 {
		size := QuestionSize(rest)
		if questions > 1 || size == 0 {
			return dns.RcodeFormatError
		}
		q.Question, rest = rest[:size], rest[size:]
	}
	additional := Uint16At(packet, OffsetAdditional)
	if Uint16At(packet, OffsetAnswers) != 0 || Uint16At(packet, OffsetAuthority) != 0 {
		return q.refuseTransferOr(dns.RcodeFormatError) // IXFR brings an SOA
	}
	if additional > 0 {
		if rcode := q.parseOPT(rest); rcode != dns.RcodeSuccess {
			return rcode
		}
	}
	if q.Question == nil || additional > 1 || additional == 0 && len(rest) > 0 {
		return dns.RcodeFormatError
	}
	return q.refuseTransferOr(dns.RcodeSuccess)
}

func (q *Query) refuseTransferOr(rcode int) int {
	if q.Question == nil {
		return rcode
	}
	switch _, rrType, _ := SplitQuestion(q.Question); rrType {
	case dns.TypeAXFR, dns.TypeIXFR:
		return dns.RcodeRefused
	case dns.TypeOPT, dns.TypeTSIG, dns.TypeTKEY:
		return dns.RcodeFormatError
	}
	return rcode
}

// parseOPT reads the record of RFC 6891, which must end the packet. Options are
// neither used nor passed on, so they do not split the cache.
func (q *Query) parseOPT(record []byte) int {
	if len(record) < OPTSize || record[0] != 0 || Uint16At(record, 1) != dns.TypeOPT {
		return dns.RcodeFormatError
	}
	q.EDNS = true
	q.UDPSize = min(max(int(Uint16At(record, 3)), dns.MinMsgSize), EDNSSize)
	q.DO = Uint16At(record, 7)&flagDO != 0
	options := record[OPTSize:]
	if int(Uint16At(record, 9)) != len(options) {
		return dns.RcodeFormatError
	}
	if version := record[6]; version != 0 {
		return dns.RcodeBadVers
	}
	for len(options) > 0 {
		if len(options) < 4 || len(options) < 4+int(Uint16At(options, 2)) {
			return dns.RcodeFormatError
		}
		options = options[4+int(Uint16At(options, 2)):]
	}
	return dns.RcodeSuccess
}

// AppendRefusal appends a reply with no records to an empty buffer.
func (q *Query) AppendRefusal(reply []byte, rcode int, option []byte) []byte {
	reply = binary.BigEndian.AppendUint16(reply, q.ID)
	reply = binary.BigEndian.AppendUint16(reply, q.ReplyFlags()|uint16(rcode&MaskRcode))
	reply = append(reply, 0, byte(min(1, len(q.Question))), 0, 0, 0, 0, 0, 0)
	return q.AppendOPT(append(reply, q.Question...), rcode, option)
}

// ReplyFlags are those that a reply has whatever its answer.
func (q *Query) ReplyFlags() uint16 {
	if opcode := q.Flags & MaskOpcode; opcode != 0 {
		return FlagQR | FlagRA | opcode
	}
	return FlagQR | FlagRA | q.Flags&(FlagRD|FlagCD)
}

// AppendOPT ends a message with an OPT record, if the query has EDNS.
func (q *Query) AppendOPT(reply []byte, rcode int, options []byte) []byte {
	if !q.EDNS {
		return reply
	}
	binary.BigEndian.PutUint16(reply[OffsetAdditional:], Uint16At(reply, OffsetAdditional)+1)
	var do byte
	if q.DO {
		do = flagDO >> 8
	}
	reply = append(reply, 0, 0, byte(dns.TypeOPT), EDNSSize>>8, EDNSSize&0xff,
		byte(rcode>>4), 0, do, 0, byte(len(options)>>8), byte(len(options)))
	return append(reply, options...)
}
