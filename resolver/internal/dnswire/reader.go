package dnswire

import (
	"encoding/binary"
	"errors"
	"fmt"

	"github.com/miekg/dns"

	"github.com/strongname/strongname/internal/dnsrr"
)

// PointerBits are set in the first byte of a compression pointer.
const PointerBits = 0xc0

var (
	errCutShort = errors.New("it ends too soon")
	errBadName  = errors.New("a name is malformed")
)

// A Section is one of the three that hold records.
type Section uint8

// The sections, in their order.
const (
	Answer Section = iota
	Authority
	Additional
)

// A Record says where the parts of a resource record lie in its message.
type Record struct {
	Section     Section
	Type, Class uint16
	TTL         uint32
	// Start, NameEnd, DataStart and End are offsets in the message.
	Start, NameEnd, DataStart, End int
}

// TTLOffset is where the TTL can be patched.
func (r *Record) TTLOffset() int { return r.NameEnd + TypeClassSize }

// A Reader steps through the records of a message, as many as its header counts.
// It checks that each lies within the message, and follows no pointer.
type Reader struct {
	// Record is the one that Next has read. Before that, End is where the questions end.
	Record
	msg  []byte
	left [Additional + 1]uint16
	err  error
}

// NewReader passes over the header and the questions.
func NewReader(msg []byte) Reader {
	if len(msg) < HeaderSize {
		return Reader{err: errCutShort}
	}
	r := Reader{Record: Record{End: HeaderSize}, msg: msg}
	r.left = [...]uint16{Uint16At(msg, OffsetAnswers), Uint16At(msg, OffsetAuthority), Uint16At(msg, OffsetAdditional)}
	for left := Uint16At(msg, OffsetQuestions); left > 0 && r.err == nil; left-- {
		r.skipName()
		r.skip(TypeClassSize)
	}
	return r
}

// Next reads a record. It is false after the last, and at an error.
func (r *Reader) Next() bool {
	if r.err != nil || r.IsLast() {
		return false
	}
	for r.left[r.Section] == 0 {
		r.Section++
	}
	r.left[r.Section]--
	r.Start = r.End
	r.skipName()
	r.NameEnd = r.End
	r.skip(RecordFixedSize)
	if r.err != nil {
		return false
	}
	fixed := r.msg[r.NameEnd:r.End]
	r.Type, r.Class, r.TTL, r.DataStart = Uint16At(fixed, 0), Uint16At(fixed, 2), binary.BigEndian.Uint32(fixed[4:]), r.End
	r.skip(int(Uint16At(fixed, 8)))
	return r.err == nil
}

// IsLast reports whether no record follows.
func (r *Reader) IsLast() bool { return r.left[Answer]|r.left[Authority]|r.left[Additional] == 0 }

// Err says why Next ended early, if it did.
func (r *Reader) Err() error {
	if r.err != nil {
		return fmt.Errorf("unreadable reply: %w", r.err)
	}
	return nil
}

// DenialTTL is the record's TTL, but for an SOA no more than its MINIMUM (RFC 2308 section 5).
func (r *Reader) DenialTTL() uint32 {
	const minimumSize = 4
	if r.Type != dns.TypeSOA || r.End-r.DataStart < minimumSize {
		return dnsrr.SaneTTL(r.TTL)
	}
	return min(dnsrr.SaneTTL(r.TTL), binary.BigEndian.Uint32(r.msg[r.End-minimumSize:]))
}

func (r *Reader) skip(size int) {
	if r.End+size > len(r.msg) {
		r.err = errCutShort
		return
	}
	r.End += size
}

func (r *Reader) skipName() {
	r.End = SkipLabels(r.msg, r.End)
	switch {
	case r.End == len(r.msg) || r.msg[r.End] == 0:
		r.skip(1)
	case r.msg[r.End] >= PointerBits:
		r.skip(2)
	default:
		r.err = errBadName
	}
}

// Unpack differs from dns.Msg.Unpack in keeping RDATA exact, and in refusing a
// message that ends before its counts say.
func Unpack(packet []byte) (*dns.Msg, error) {
	reply, r := new(dns.Msg), NewReader(packet)
	if r.err == nil {
		r.err = reply.Unpack(packet[:r.End])
	}
	sections := [...]*[]dns.RR{&reply.Answer, &reply.Ns, &reply.Extra}
	for r.Next() {
		var rr dns.RR
		rr, r.err = r.unpack()
		*sections[r.Section] = append(*sections[r.Section], rr)
	}
	if err := r.Err(); err != nil {
		return nil, err
	}
	if opt := reply.IsEdns0(); opt != nil {
		reply.Rcode |= opt.ExtendedRcode()
	}
	return reply, nil
}

func (r *Reader) unpack() (dns.RR, error) {
	owner, _, err := dns.UnpackDomainName(r.msg, r.Start)
	if err != nil {
		return nil, err
	}
	header := dns.RR_Header{Name: owner, Rrtype: r.Type, Class: r.Class, Ttl: r.TTL, Rdlength: uint16(r.End - r.DataStart)}
	return dnsrr.UnpackExact(header, r.msg, r.DataStart)
}
