package resolver

import (
	"github.com/miekg/dns"

	"github.com/strongname/strongname/resolver/internal/dnswire"
)

const (
	flagDO = 1 << 15
	// ednsSize avoids fragmentation on nearly every path (DNS Flag Day 2020).
	ednsSize = 1232
)

// A query is the little of a client's message that decides the reply. It is
// read in place because dns.Msg allocates for every field.
type query struct {
	id, flags uint16
	// question is the client's own bytes, or nil if they are unreadable.
	question []byte
	edns, do bool
	// udpSize is the largest UDP reply to send.
	udpSize int
}

// isQuery rules out what must get no reply, lest two servers answer each other for ever.
func isQuery(packet []byte) bool {
	return len(packet) >= dnswire.HeaderSize && dnswire.Uint16At(packet, dnswire.OffsetFlags)&dnswire.FlagQR == 0
}

// parse reads a packet that passed isQuery. It returns the rcode that refuses
// the packet, or dns.RcodeSuccess.
func (q *query) parse(packet []byte) int {
	*q = query{id: dnswire.Uint16At(packet, 0), flags: dnswire.Uint16At(packet, dnswire.OffsetFlags), udpSize: dns.MinMsgSize}
	rcode := q.parseSections(packet)
	if q.flags&dnswire.MaskOpcode != 0 {
		return dns.RcodeNotImplemented
	}
	return rcode
}

func (q *query) parseSections(packet []byte) int {
	rest := packet[dnswire.HeaderSize:]
	if questions := dnswire.Uint16At(packet, dnswire.OffsetQuestions); questions > 0 {
		size := dnswire.QuestionSize(rest)
		if questions > 1 || size == 0 {
			return dns.RcodeFormatError
		}
		q.question, rest = rest[:size], rest[size:]
	}
	additional := dnswire.Uint16At(packet, dnswire.OffsetAdditional)
	if dnswire.Uint16At(packet, dnswire.OffsetAnswers) != 0 || dnswire.Uint16At(packet, dnswire.OffsetAuthority) != 0 {
		return q.refuseTransferOr(dns.RcodeFormatError) // IXFR brings an SOA
	}
	if additional > 0 {
		if rcode := q.parseOPT(rest); rcode != dns.RcodeSuccess {
			return rcode
		}
	}
	if q.question == nil || additional > 1 || additional == 0 && len(rest) > 0 {
		return dns.RcodeFormatError
	}
	return q.refuseTransferOr(dns.RcodeSuccess)
}

func (q *query) refuseTransferOr(rcode int) int {
	if q.question == nil {
		return rcode
	}
	switch dnswire.Uint16At(q.question, len(q.question)-dnswire.TypeClassSize) {
	case dns.TypeAXFR, dns.TypeIXFR:
		return dns.RcodeRefused
	case dns.TypeOPT, dns.TypeTSIG, dns.TypeTKEY:
		return dns.RcodeFormatError
	}
	return rcode
}

// parseOPT reads the record of RFC 6891, which must end the packet. Options are
// neither used nor passed on, so they do not split the cache.
func (q *query) parseOPT(record []byte) int {
	if len(record) < dnswire.OPTSize || record[0] != 0 || dnswire.Uint16At(record, 1) != dns.TypeOPT {
		return dns.RcodeFormatError
	}
	q.edns = true
	q.udpSize = min(max(int(dnswire.Uint16At(record, 3)), dns.MinMsgSize), ednsSize)
	q.do = dnswire.Uint16At(record, 7)&flagDO != 0
	options := record[dnswire.OPTSize:]
	if int(dnswire.Uint16At(record, 9)) != len(options) {
		return dns.RcodeFormatError
	}
	if version := record[6]; version != 0 {
		return dns.RcodeBadVers
	}
	for len(options) > 0 {
		if len(options) < 4 || len(options) < 4+int(dnswire.Uint16At(options, 2)) {
			return dns.RcodeFormatError
		}
		options = options[4+int(dnswire.Uint16At(options, 2)):]
	}
	return dns.RcodeSuccess
}
