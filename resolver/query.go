package resolver

import (
	"encoding/binary"

	"github.com/miekg/dns"
)

// The header of RFC 1035 section 4.1.1.
const (
	headerSize = 12

	offsetFlags      = 2
	offsetQuestions  = 4
	offsetAnswers    = 6
	offsetAuthority  = 8
	offsetAdditional = 10

	flagQR     = 1 << 15
	maskOpcode = 0xf << 11
	flagTC     = 1 << 9
	flagRD     = 1 << 8
	flagRA     = 1 << 7
	flagAD     = 1 << 5
	flagCD     = 1 << 4
	maskRcode  = 0xf
)

const (
	maxNameSize  = 255
	maxLabelSize = 63
	// typeClassSize ends a question; recordFixedSize follows a record's name.
	typeClassSize   = 4
	recordFixedSize = 10

	optSize = 1 + recordFixedSize
	flagDO  = 1 << 15
	// ednsSize avoids fragmentation on nearly every path (DNS Flag Day 2020).
	ednsSize = 1232
)

func uint16At(wire []byte, offset int) uint16 { return binary.BigEndian.Uint16(wire[offset:]) }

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
	return len(packet) >= headerSize && uint16At(packet, offsetFlags)&flagQR == 0
}

// parse reads a packet that passed isQuery. It returns the rcode that refuses
// the packet, or dns.RcodeSuccess.
func (q *query) parse(packet []byte) int {
	*q = query{id: uint16At(packet, 0), flags: uint16At(packet, offsetFlags), udpSize: dns.MinMsgSize}
	rcode := q.parseSections(packet)
	if q.flags&maskOpcode != 0 {
		return dns.RcodeNotImplemented
	}
	return rcode
}

func (q *query) parseSections(packet []byte) int {
	rest := packet[headerSize:]
	if questions := uint16At(packet, offsetQuestions); questions > 0 {
		size := questionSize(rest)
		if questions > 1 || size == 0 {
			return dns.RcodeFormatError
		}
		q.question, rest = rest[:size], rest[size:]
	}
	additional := uint16At(packet, offsetAdditional)
	if uint16At(packet, offsetAnswers) != 0 || uint16At(packet, offsetAuthority) != 0 {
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
	switch uint16At(q.question, len(q.question)-typeClassSize) {
	case dns.TypeAXFR, dns.TypeIXFR:
		return dns.RcodeRefused
	case dns.TypeOPT, dns.TypeTSIG, dns.TypeTKEY:
		return dns.RcodeFormatError
	}
	return rcode
}

// questionSize returns 0 unless wire begins with a whole question. The first
// name of a message has nothing to point back to, so compression is an error.
func questionSize(wire []byte) int {
	end := 0
	for end < len(wire) && wire[end] != 0 {
		if wire[end] > maxLabelSize {
			return 0
		}
		end += 1 + int(wire[end])
	}
	if end++; end > maxNameSize || end+typeClassSize > len(wire) {
		return 0
	}
	return end + typeClassSize
}

// parseOPT reads the record of RFC 6891, which must end the packet. Options are
// neither used nor passed on, so they do not split the cache.
func (q *query) parseOPT(record []byte) int {
	if len(record) < optSize || record[0] != 0 || uint16At(record, 1) != dns.TypeOPT {
		return dns.RcodeFormatError
	}
	q.edns = true
	q.udpSize = min(max(int(uint16At(record, 3)), dns.MinMsgSize), ednsSize)
	q.do = uint16At(record, 7)&flagDO != 0
	options := record[optSize:]
	if int(uint16At(record, 9)) != len(options) {
		return dns.RcodeFormatError
	}
	if version := record[6]; version != 0 {
		return dns.RcodeBadVers
	}
	for len(options) > 0 {
		if len(options) < 4 || len(options) < 4+int(uint16At(options, 2)) {
			return dns.RcodeFormatError
		}
		options = options[4+int(uint16At(options, 2)):]
	}
	return dns.RcodeSuccess
}
