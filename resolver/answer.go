package resolver

import (
	"encoding/binary"
	"errors"
	"slices"

	"github.com/miekg/dns"

	"github.com/strongname/strongname/internal/dnsrr"
	"github.com/strongname/strongname/internal/printable"
	"github.com/strongname/strongname/resolver/internal/dnswire"
)

const (
	maxTTL         = 24 * 60 * 60
	maxNegativeTTL = 60 * 60
	maxReasonSize  = 200
)

// unixTime is in whole seconds of the wall clock. The monotonic clock stops
// while a laptop sleeps, which would keep answers past their TTL and their policy.
type unixTime int64

// An answer is a reply in wire form, less all that depends on the client. It
// never changes, so readers need no lock.
type answer struct {
	// wire is the header, the question in lower case and the records, with no OPT.
	// Its spare capacity holds the reason and then the TTL offsets.
	wire []byte
	// The answer may be reused from made until expires.
	made, expires unixTime
	// staleUntil, unless 0, is the end of its use when no upstream answers.
	staleUntil unixTime
	// generation, unless 0, is one more than the Checker's for which the answer holds.
	generation uint64
	// additionalStart is where the records begin that can be left out without TC.
	additionalStart uint16
	// Two more slices would make a cache entry nearly half as large again.
	reasonSize, offsetsSize uint16
	// unfinished means that the records end in a CNAME to a strong name, which
	// has yet to be checked and resolved.
	unfinished bool
	// unanswered means that no upstream replied at all.
	unanswered bool
	// stale means that it is a copy of an expired answer.
	stale bool
}

// A reason is an Extended DNS Error (RFC 8914).
type reason struct {
	code uint16
	text string
}

func (r *reason) option() []byte {
	if r == nil {
		return nil
	}
	text := printable.ASCII(r.text, maxReasonSize)
	option := binary.BigEndian.AppendUint16(nil, dns.EDNS0EDE)
	option = binary.BigEndian.AppendUint16(option, uint16(2+len(text)))
	option = binary.BigEndian.AppendUint16(option, r.code)
	return append(option, text...)
}

// failure returns an answer with no records, which is never cached.
func failure(k key, rcode int, why reason) *answer {
	wire := make([]byte, dnswire.HeaderSize, dnswire.HeaderSize+len(k))
	binary.BigEndian.PutUint16(wire[dnswire.OffsetFlags:], uint16(rcode))
	binary.BigEndian.PutUint16(wire[dnswire.OffsetQuestions:], 1)
	wire = append(wire, k[:len(k)-1]...)
	a := &answer{additionalStart: uint16(len(wire))}
	a.setParts(append(wire, why.option()...), len(wire), 0)
	return a
}

// newAnswer packs the rcode, AD bit and records of content, whose TTLs it caps.
func newAnswer(k key, content *dns.Msg, why *reason, now unixTime, ttlCap uint32) (*answer, error) {
	msg := dns.Msg{
		MsgHdr:   dns.MsgHdr{Rcode: content.Rcode, AuthenticatedData: content.AuthenticatedData},
		Compress: true,
		Question: []dns.Question{k.question()},
		Answer:   content.Answer, Ns: content.Ns, Extra: content.Extra,
	}
	lifetime := capTTLs(&msg, min(ttlCap, maxTTL))
	wire, err := msg.Pack()
	if err != nil {
		return nil, err
	}
	if len(wire)+dnswire.OPTSize > dns.MaxMsgSize {
		return nil, errors.New("the answer is too large")
	}
	a, essential := &answer{made: now, expires: now + unixTime(lifetime)}, len(msg.Answer)+len(msg.Ns)
	offsets := make([]byte, 2*(essential+len(msg.Extra)))
	a.setParts(slices.Concat(wire, why.option(), offsets), len(wire), len(offsets))
	a.unfinished = strongTarget(&msg) != ""
	a.indexRecords(len(k)-1, essential)
	return a, nil
}

// setParts divides one block, so that a hit touches as few cache lines as it can.
func (a *answer) setParts(block []byte, wireSize, offsetsSize int) {
	a.wire, a.reasonSize, a.offsetsSize = block[:wireSize], uint16(len(block)-wireSize-offsetsSize), uint16(offsetsSize)
}

// reason is an Extended DNS Error option, or empty.
func (a *answer) reason() []byte { return a.wire[len(a.wire):][:a.reasonSize] }

// ttlOffsets has two bytes for each record.
func (a *answer) ttlOffsets() []byte {
	start := len(a.wire) + int(a.reasonSize)
	return a.wire[start : start+int(a.offsetsSize)]
}

// capTTLs returns how long the message may be cached.
func capTTLs(msg *dns.Msg, ttlCap uint32) uint32 {
	hasSOA := false
	for _, rr := range msg.Ns {
		if soa, ok := rr.(*dns.SOA); ok {
			hasSOA = true
			soa.Hdr.Ttl = min(dnsrr.SaneTTL(soa.Hdr.Ttl), soa.Minttl, maxNegativeTTL) // RFC 2308 section 5
		}
	}
	lifetime := ttlCap
	for _, section := range [][]dns.RR{msg.Answer, msg.Ns, msg.Extra} {
		for _, rr := range section {
			rr.Header().Ttl = min(dnsrr.SaneTTL(rr.Header().Ttl), ttlCap)
			lifetime = min(lifetime, rr.Header().Ttl)
		}
	}
	positive := msg.Rcode == dns.RcodeSuccess && len(msg.Answer) > 0
	negative := hasSOA && (msg.Rcode == dns.RcodeSuccess || msg.Rcode == dns.RcodeNameError)
	if !positive && !negative {
		return 0
	}
	return lifetime
}

// indexRecords walks a message that we packed ourselves.
func (a *answer) indexRecords(questionLength, essential int) {
	offset := dnswire.HeaderSize + questionLength
	a.additionalStart = uint16(len(a.wire))
	for i := range len(a.ttlOffsets()) / 2 {
		if i == essential {
			a.additionalStart = uint16(offset)
		}
		for a.wire[offset] != 0 && a.wire[offset] < pointerBits {
			offset += 1 + int(a.wire[offset])
		}
		if a.wire[offset] != 0 {
			offset++
		}
		offset++
		binary.BigEndian.PutUint16(a.ttlOffsets()[2*i:], uint16(offset+dnswire.TypeClassSize))
		offset += dnswire.RecordFixedSize + int(dnswire.Uint16At(a.wire, offset+dnswire.RecordFixedSize-2))
	}
}

func (a *answer) rcode() int {
	return int(dnswire.Uint16At(a.wire, dnswire.OffsetFlags) & dnswire.MaskRcode)
}

// reasonText returns the text of the Extended DNS Error, or else the rcode's name.
func (a *answer) reasonText() string {
	const optionHeaderAndCode = 6
	if len(a.reason()) > optionHeaderAndCode {
		return string(a.reason()[optionHeaderAndCode:])
	}
	return dns.RcodeToString[a.rcode()]
}

// unpack returns a copy of the answer with its TTLs counted down.
func (a *answer) unpack(now unixTime) (*dns.Msg, error) {
	wire := slices.Clone(a.wire)
	a.countDown(wire, now)
	return unpackReply(wire)
}

// countDown ages the TTLs in a copy of a.wire, which may be cut short.
func (a *answer) countDown(wire []byte, now unixTime) {
	age := uint32(max(0, now-a.made))
	offsets := a.ttlOffsets()
	for i := 0; i < len(offsets); i += 2 {
		offset := int(dnswire.Uint16At(offsets, i))
		if offset >= len(wire) {
			return
		}
		ttl := binary.BigEndian.Uint32(wire[offset:])
		binary.BigEndian.PutUint32(wire[offset:], ttl-min(ttl, age))
	}
}
