package cache

import (
	"bytes"
	"encoding/binary"
	"slices"

	"github.com/miekg/dns"

	"github.com/strongname/strongname/internal/dnsrr"
	"github.com/strongname/strongname/resolver/internal/dnswire"
	"github.com/strongname/strongname/udf/name"
)

const (
	// No record is smaller than an empty OPT.
	maxCopiedRecords = dnswire.EDNSSize / dnswire.OPTSize
	soaNumbersSize   = 20
)

// RebuildReply packs what may be passed on of an upstream's reply, which it changes.
func RebuildReply(k Key, reply *dns.Msg, now UnixTime, keepAD bool) (*Answer, error) {
	why := dnswire.ReasonIn(reply)
	dropHopRecords(reply)
	records := len(reply.Answer) + len(reply.Ns)
	if !k.Has(Raw) {
		DropStrongRecords(reply)
	}
	reply.AuthenticatedData = reply.AuthenticatedData && keepAD && records == len(reply.Answer)+len(reply.Ns)
	return NewAnswer(k, reply, why, now, MaxTTL)
}

// dropHopRecords removes what was between us and the upstream.
func dropHopRecords(reply *dns.Msg) {
	for _, section := range []*[]dns.RR{&reply.Answer, &reply.Ns, &reply.Extra} {
		*section = slices.DeleteFunc(*section, func(rr dns.RR) bool {
			return rr.Header().Rrtype == dns.TypeOPT || rr.Header().Rrtype == dns.TypeTSIG
		})
	}
}

// CopyReply does the work of [RebuildReply] without unpacking. It takes only a
// reply to the key's question that is well formed and in need of no change beyond
// its header, TTLs and OPT, which is nearly every one, and returns nil for any other.
func CopyReply(k Key, packet []byte, now UnixTime, keepAD bool) *Answer {
	flags := dnswire.Uint16At(packet, dnswire.OffsetFlags)
	rcode := flags & dnswire.MaskRcode
	if len(packet) > dnswire.EDNSSize || rcode != dns.RcodeSuccess && rcode != dns.RcodeNameError || mentionsStrongName(packet) {
		return nil
	}
	var kept keptRecords
	if !kept.read(packet) {
		return nil
	}
	if !kept.hasSOA && rcode == dns.RcodeNameError {
		kept.lifetime = 0
	} else if !kept.hasSOA && dnswire.Uint16At(packet, dnswire.OffsetAnswers) == 0 {
		return nil // it may be a referral
	}

	a := &Answer{additionalStart: uint16(kept.additionalStart), Made: now, Expires: now + UnixTime(kept.lifetime)}
	a.setParts(packet[:kept.end], nil, kept.ttlOffsets[:2*kept.count])
	wire := a.wire()
	if keepAD {
		rcode |= flags & dnswire.FlagAD
	}
	binary.BigEndian.PutUint16(wire, 0)
	binary.BigEndian.PutUint16(wire[dnswire.OffsetFlags:], rcode)
	binary.BigEndian.PutUint16(wire[dnswire.OffsetAdditional:], kept.additional)
	copy(wire[dnswire.HeaderSize:], k.Name)
	for i, ttl := range kept.ttls[:kept.count] {
		binary.BigEndian.PutUint32(wire[dnswire.Uint16At(kept.ttlOffsets[:], 2*i):], ttl)
	}
	return a
}

// keptRecords describes a reply's records but for its OPT.
type keptRecords struct {
	count, additionalStart, end int
	additional                  uint16
	hasSOA                      bool
	lifetime                    uint32
	ttlOffsets                  [2 * maxCopiedRecords]byte
	// ttls are capped.
	ttls [maxCopiedRecords]uint32
}

// read reports whether all of them can be copied.
func (kept *keptRecords) read(packet []byte) bool {
	check, r := recordChecker{packet: packet, offset: dnswire.HeaderSize}, dnswire.NewReader(packet)
	if !check.name() {
		return false
	}
	kept.additionalStart, kept.end, kept.lifetime = r.End, r.End, MaxTTL
	for r.Next() {
		if r.Section == dnswire.Additional && r.IsLast() && isPlainOPT(packet[r.Start:]) {
			break
		}
		if !check.record(&r.Record) {
			return false
		}
		ttl := min(dnsrr.SaneTTL(r.TTL), MaxTTL)
		if r.Type == dns.TypeSOA && r.Section == dnswire.Authority {
			kept.hasSOA, ttl = true, min(r.DenialTTL(), maxNegativeTTL)
		}
		if r.Section == dnswire.Additional {
			kept.additional++
		} else {
			kept.additionalStart = r.End
		}
		binary.BigEndian.PutUint16(kept.ttlOffsets[2*kept.count:], uint16(r.TTLOffset()))
		kept.ttls[kept.count], kept.lifetime = ttl, min(kept.lifetime, ttl)
		kept.count, kept.end = kept.count+1, r.End
	}
	return r.Err() == nil
}

// mentionsStrongName errs only towards true: compression never splits a label.
func mentionsStrongName(packet []byte) bool {
	for from := 2; from < len(packet); from++ {
		at := bytes.Index(packet[from:], []byte("--"))
		if at < 0 {
			break
		}
		if from += at; bytes.EqualFold(packet[from-2:from+2], []byte(name.Prefix)) {
			return true
		}
	}
	return false
}

// isPlainOPT is true of an OPT with no extended rcode and no option but padding.
func isPlainOPT(record []byte) bool {
	if len(record) < dnswire.OPTSize || record[0] != 0 || dnswire.Uint16At(record, 1) != dns.TypeOPT || record[5] != 0 {
		return false
	}
	options := record[dnswire.OPTSize:]
	return int(dnswire.Uint16At(record, 9)) == len(options) && (len(options) == 0 ||
		len(options) >= 4 && dnswire.Uint16At(options, 0) == dns.EDNS0PADDING && int(dnswire.Uint16At(options, 2)) == len(options)-4)
}

// A recordChecker checks the names and the data in a message of at most EDNSSize bytes.
type recordChecker struct {
	packet []byte
	offset int
	// nameSizes has, at each label passed, the size of the name that starts there.
	// A pointer to anywhere else could spell a name from bytes that we change later.
	nameSizes [dnswire.EDNSSize]uint8
}

func (c *recordChecker) name() bool {
	start, end, tail := c.offset, dnswire.SkipLabels(c.packet, c.offset), 1
	switch {
	case end < len(c.packet) && c.packet[end] == 0:
		c.offset = end + 1
	case end+2 <= len(c.packet) && c.packet[end] >= dnswire.PointerBits:
		target := int(dnswire.Uint16At(c.packet, end) &^ (dnswire.PointerBits << 8))
		if target >= start || c.nameSizes[target] == 0 {
			return false
		}
		c.offset, tail = end+2, int(c.nameSizes[target])
	default:
		return false
	}
	for labels := c.packet[start:end]; len(labels) > 0; _, labels = dnswire.CutLabel(labels) {
		c.nameSizes[end-len(labels)] = uint8(len(labels) + tail)
	}
	return end-start+tail <= dnswire.MaxNameSize
}

func (c *recordChecker) record(r *dnswire.Record) bool {
	c.offset = r.Start
	if !c.name() {
		return false
	}
	// Compressed, the answer might fit a client that has no EDNS.
	isSpeltOut := r.NameEnd-r.Start > 1 && c.packet[r.NameEnd-2] < dnswire.PointerBits
	if isSpeltOut && len(c.packet) > dns.MinMsgSize-dnswire.OPTSize {
		return false
	}
	c.offset = r.DataStart
	return c.data(r.Type, r.End) && c.offset == r.End
}

func (c *recordChecker) data(rrType uint16, end int) bool {
	switch rrType {
	case dns.TypeA:
		c.offset += 4
	case dns.TypeAAAA:
		c.offset += 16
	case dns.TypeTXT:
		for c.offset < end {
			c.offset += 1 + int(c.packet[c.offset])
		}
	case dns.TypeNS, dns.TypeCNAME, dns.TypePTR, dns.TypeDNAME:
		return c.name()
	case dns.TypeMX:
		c.offset += 2
		return c.name()
	case dns.TypeSRV:
		c.offset += 6
		return c.name()
	case dns.TypeSOA:
		ok := c.name()
		ok = ok && c.name()
		c.offset += soaNumbersSize
		return ok
	default:
		c.offset = end
		return rrType != dns.TypeTSIG && dnsrr.IsOpaque(rrType)
	}
	return true
}
