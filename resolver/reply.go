package resolver

import (
	"encoding/binary"

	"github.com/miekg/dns"

	"github.com/strongname/strongname/resolver/internal/dnswire"
)

// appendReply appends the reply to q, in at most limit bytes, to an empty buffer.
func (a *answer) appendReply(reply []byte, q *query, now unixTime, limit int) []byte {
	if q.edns {
		limit -= dnswire.OPTSize
	}
	flags := dnswire.Uint16At(a.wire, dnswire.OffsetFlags) | q.replyFlags()
	if !q.do && q.flags&dnswire.FlagAD == 0 {
		flags &^= dnswire.FlagAD // RFC 6840 section 5.8
	}
	switch {
	case len(a.wire) <= limit:
		reply = append(reply, a.wire...)
	case int(a.additionalStart) <= limit:
		reply = append(reply, a.wire[:a.additionalStart]...)
		clear(reply[dnswire.OffsetAdditional:dnswire.HeaderSize])
	default:
		reply = append(reply, a.wire[:dnswire.HeaderSize+len(q.question)]...)
		clear(reply[dnswire.OffsetAnswers:dnswire.HeaderSize])
		flags |= dnswire.FlagTC
	}
	binary.BigEndian.PutUint16(reply, q.id)
	binary.BigEndian.PutUint16(reply[dnswire.OffsetFlags:], flags)
	copy(reply[dnswire.HeaderSize:], q.question)
	a.countDown(reply, now)

	// A reason is not worth a retry over TCP.
	if len(reply)+len(a.reason()) > limit {
		return q.appendOPT(reply, dns.RcodeSuccess, nil)
	}
	return q.appendOPT(reply, dns.RcodeSuccess, a.reason())
}

// appendRefusal appends a reply with no records to an empty buffer.
func (q *query) appendRefusal(reply []byte, rcode int, option []byte) []byte {
	reply = binary.BigEndian.AppendUint16(reply, q.id)
	reply = binary.BigEndian.AppendUint16(reply, q.replyFlags()|uint16(rcode&dnswire.MaskRcode))
	reply = append(reply, 0, byte(min(1, len(q.question))), 0, 0, 0, 0, 0, 0)
	return q.appendOPT(append(reply, q.question...), rcode, option)
}

func (q *query) replyFlags() uint16 {
	if opcode := q.flags & dnswire.MaskOpcode; opcode != 0 {
		return dnswire.FlagQR | dnswire.FlagRA | opcode
	}
	return dnswire.FlagQR | dnswire.FlagRA | q.flags&(dnswire.FlagRD|dnswire.FlagCD)
}

func (q *query) appendOPT(reply []byte, rcode int, options []byte) []byte {
	if !q.edns {
		return reply
	}
	binary.BigEndian.PutUint16(reply[dnswire.OffsetAdditional:], dnswire.Uint16At(reply, dnswire.OffsetAdditional)+1)
	var do byte
	if q.do {
		do = flagDO >> 8
	}
	reply = append(reply, 0, 0, byte(dns.TypeOPT), ednsSize>>8, ednsSize&0xff,
		byte(rcode>>4), 0, do, 0, byte(len(options)>>8), byte(len(options)))
	return append(reply, options...)
}
