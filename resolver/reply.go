package resolver

import (
	"encoding/binary"

	"github.com/miekg/dns"
)

// appendReply appends the reply to q, in at most limit bytes, to an empty buffer.
func (a *answer) appendReply(reply []byte, q *query, now unixTime, limit int) []byte {
	if q.edns {
		limit -= optSize
	}
	flags := uint16At(a.wire, offsetFlags) | q.replyFlags()
	if !q.do && q.flags&flagAD == 0 {
		flags &^= flagAD // RFC 6840 section 5.8
	}
	switch {
	case len(a.wire) <= limit:
		reply = append(reply, a.wire...)
	case int(a.additionalStart) <= limit:
		reply = append(reply, a.wire[:a.additionalStart]...)
		clear(reply[offsetAdditional:headerSize])
	default:
		reply = append(reply, a.wire[:headerSize+len(q.question)]...)
		clear(reply[offsetAnswers:headerSize])
		flags |= flagTC
	}
	binary.BigEndian.PutUint16(reply, q.id)
	binary.BigEndian.PutUint16(reply[offsetFlags:], flags)
	copy(reply[headerSize:], q.question)
	a.countDown(reply, now)

	// A reason is not worth a retry over TCP.
	if len(reply)+len(a.reason) > limit {
		return q.appendOPT(reply, dns.RcodeSuccess, nil)
	}
	return q.appendOPT(reply, dns.RcodeSuccess, a.reason)
}

// appendRefusal appends a reply with no records to an empty buffer.
func (q *query) appendRefusal(reply []byte, rcode int, option []byte) []byte {
	reply = binary.BigEndian.AppendUint16(reply, q.id)
	reply = binary.BigEndian.AppendUint16(reply, q.replyFlags()|uint16(rcode&maskRcode))
	reply = append(reply, 0, byte(min(1, len(q.question))), 0, 0, 0, 0, 0, 0)
	return q.appendOPT(append(reply, q.question...), rcode, option)
}

func (q *query) replyFlags() uint16 {
	if opcode := q.flags & maskOpcode; opcode != 0 {
		return flagQR | flagRA | opcode
	}
	return flagQR | flagRA | q.flags&(flagRD|flagCD)
}

func (q *query) appendOPT(reply []byte, rcode int, options []byte) []byte {
	if !q.edns {
		return reply
	}
	binary.BigEndian.PutUint16(reply[offsetAdditional:], uint16At(reply, offsetAdditional)+1)
	var do byte
	if q.do {
		do = flagDO >> 8
	}
	reply = append(reply, 0, 0, byte(dns.TypeOPT), ednsSize>>8, ednsSize&0xff,
		byte(rcode>>4), 0, do, 0, byte(len(options)>>8), byte(len(options)))
	return append(reply, options...)
}
