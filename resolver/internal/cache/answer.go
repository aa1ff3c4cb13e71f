package cache

import (
	"cmp"
	"encoding/binary"
	"errors"
	"slices"

	"github.com/miekg/dns"

	"github.com/strongname/strongname/internal/dnsrr"
	"github.com/strongname/strongname/resolver/internal/dnswire"
)

const (
	// MaxTTL caps every TTL, in seconds.
	MaxTTL         = 24 * 60 * 60
	maxNegativeTTL = 60 * 60
)

// UnixTime is in whole seconds of the wall clock. The monotonic clock stops
// while a laptop sleeps, which would keep answers past their TTL and their policy.
type UnixTime int64

// An Answer is a reply in wire form, less all that depends on the client. It
// never changes once it is shared, so readers need no lock.
type Answer struct {
	// data has the message, its reason and the offsets of its TTLs, in that order.
	// As three slices they would make a cache entry nearly half as large again.
	data                 []byte
	wireSize, reasonSize uint16
	// additionalStart is where the records begin that can be left out without TC.
	additionalStart uint16

	// Unfinished means that the records end in a CNAME to a strong name, which
	// has yet to be checked and resolved.
	Unfinished bool
	// Unanswered means that no upstream replied at all.
	Unanswered bool
	// Stale means that it is a copy of an expired answer.
	Stale bool

	// Made and Expires bound the time in which the answer may be reused.
	Made, Expires UnixTime
	// StaleUntil, unless 0, is the end of its use when no upstream answers.
	StaleUntil UnixTime
	// Generation, unless 0, is one more than the Checker's for which the answer holds.
	Generation uint64
}

// setParts copies its arguments.
func (a *Answer) setParts(wire, reasonOption, ttlOffsets []byte) {
	a.data = make([]byte, 0, len(wire)+len(reasonOption)+len(ttlOffsets))
	a.data = append(append(append(a.data, wire...), reasonOption...), ttlOffsets...)
	a.wireSize, a.reasonSize = uint16(len(wire)), uint16(len(reasonOption))
}

// wire is the header, the question in lower case and the records, with no OPT.
func (a *Answer) wire() []byte { return a.data[:a.wireSize] }

// reasonOption is an Extended DNS Error option, or empty.
func (a *Answer) reasonOption() []byte { return a.data[a.wireSize:][:a.reasonSize] }

// ttlOffsets has two bytes for each record.
func (a *Answer) ttlOffsets() []byte { return a.data[a.wireSize:][a.reasonSize:] }

// Failure returns an answer with no records, which is never cached.
func Failure(k Key, rcode int, why dnswire.Reason) *Answer {
	wire := make([]byte, dnswire.HeaderSize, dnswire.HeaderSize+dnswire.MaxNameSize+dnswire.TypeClassSize)
	binary.BigEndian.PutUint16(wire[dnswire.OffsetFlags:], uint16(rcode))
	binary.BigEndian.PutUint16(wire[dnswire.OffsetQuestions:], 1)
	wire = k.AppendQuestion(wire)
	a := &Answer{additionalStart: uint16(len(wire))}
	a.setParts(wire, why.Option(), nil)
	return a
}

// NewAnswer packs the rcode, AD bit and records of content, whose TTLs it caps.
func NewAnswer(k Key, content *dns.Msg, why *dnswire.Reason, now UnixTime, ttlCap uint32) (*Answer, error) {
	msg := dns.Msg{
		MsgHdr:   dns.MsgHdr{Rcode: content.Rcode, AuthenticatedData: content.AuthenticatedData},
		Compress: true,
		Question: []dns.Question{k.Question()},
		Answer:   content.Answer, Ns: content.Ns, Extra: content.Extra,
	}
	lifetime := capTTLs(&msg, min(ttlCap, MaxTTL))
	wire, err := msg.Pack()
	if err != nil {
		return nil, err
	}
	if len(wire)+dnswire.OPTSize > dns.MaxMsgSize {
		return nil, errors.New("the answer is too large")
	}
	r := dnswire.NewReader(wire)
	a := &Answer{additionalStart: uint16(r.End), Made: now, Expires: now + UnixTime(lifetime), Unfinished: StrongTarget(&msg) != ""}
	var ttlOffsets []byte
	for r.Next() {
		ttlOffsets = binary.BigEndian.AppendUint16(ttlOffsets, uint16(r.TTLOffset()))
		if r.Section != dnswire.Additional {
			a.additionalStart = uint16(r.End)
		}
	}
	if err := r.Err(); err != nil {
		return nil, err
	}
	a.setParts(wire, why.Option(), ttlOffsets)
	return a, nil
}

// Reason returns the Extended DNS Error, with the rcode's name if it has no text.
func (a *Answer) Reason() dnswire.Reason {
	why := dnswire.ReasonOf(a.reasonOption())
	why.Text = cmp.Or(why.Text, dns.RcodeToString[a.Rcode()])
	return why
}

// Unpack returns a copy of the answer with its TTLs counted down.
func (a *Answer) Unpack(now UnixTime) (*dns.Msg, error) {
	wire := slices.Clone(a.wire())
	a.countDown(wire, now)
	return dnswire.Unpack(wire)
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

// Rcode is never an extended one.
func (a *Answer) Rcode() int {
	return int(dnswire.Uint16At(a.data, dnswire.OffsetFlags) & dnswire.MaskRcode)
}

// countDown ages the TTLs in a copy of the message, which may be cut short.
func (a *Answer) countDown(wire []byte, now UnixTime) {
	age := uint32(max(0, now-a.Made))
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

// AppendReply appends the reply to q, in at most limit bytes, to an empty buffer.
func (a *Answer) AppendReply(reply []byte, q *dnswire.Query, now UnixTime, limit int) []byte {
	if q.EDNS {
		limit -= dnswire.OPTSize
	}
	flags := dnswire.Uint16At(a.data, dnswire.OffsetFlags) | q.ReplyFlags()
	if !q.DO && q.Flags&dnswire.FlagAD == 0 {
		flags &^= dnswire.FlagAD // RFC 6840 section 5.8
	}
	switch wire := a.wire(); {
	case len(wire) <= limit:
		reply = append(reply, wire...)
	case int(a.additionalStart) <= limit:
		reply = append(reply, wire[:a.additionalStart]...)
		clear(reply[dnswire.OffsetAdditional:dnswire.HeaderSize])
	default:
		reply = append(reply, wire[:dnswire.HeaderSize+len(q.Question)]...)
		clear(reply[dnswire.OffsetAnswers:dnswire.HeaderSize])
		flags |= dnswire.FlagTC
	}
	binary.BigEndian.PutUint16(reply, q.ID)
	binary.BigEndian.PutUint16(reply[dnswire.OffsetFlags:], flags)
	copy(reply[dnswire.HeaderSize:], q.Question)
	a.countDown(reply, now)

	// A reason is not worth a retry over TCP.
	if a.reasonSize == 0 || len(reply)+int(a.reasonSize) > limit {
		return q.AppendOPT(reply, dns.RcodeSuccess, nil)
	}
	return q.AppendOPT(reply, dns.RcodeSuccess, a.reasonOption())
}
