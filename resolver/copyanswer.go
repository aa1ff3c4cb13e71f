package resolver

import (
	"bytes"
	"encoding/binary"

	"github.com/miekg/dns"

	"github.com/strongname/strongname/internal/dnsrr"
	"github.com/strongname/strongname/resolver/internal/dnswire"
	"github.com/strongname/strongname/udf/name"
)

const (
	pointerBits = 0xc0
	// No record is smaller than an empty OPT.
	maxCopiedRecords = ednsSize / dnswire.OPTSize
	soaNumbersSize   = 20
)

// copyAnswer does the work of rebuildAnswer without unpacking. It takes only a
// reply that is well formed and in need of no change beyond its header, TTLs and
// OPT, which is nearly every one, and returns nil for any other.
func copyAnswer(k key, packet []byte, now unixTime, keepAD bool) *answer {
	flags := dnswire.Uint16At(packet, dnswire.OffsetFlags)
	rcode := flags & dnswire.MaskRcode
	if len(packet) > ednsSize || rcode != dns.RcodeSuccess && rcode != dns.RcodeNameError || mentionsStrongName(packet) {
		return nil
	}
	answers := int(dnswire.Uint16At(packet, dnswire.OffsetAnswers))
	essential := answers + int(dnswire.Uint16At(packet, dnswire.OffsetAuthority))
	total := essential + int(dnswire.Uint16At(packet, dnswire.OffsetAdditional))
	w := walker{packet: packet, offset: dnswire.HeaderSize}
	if total > maxCopiedRecords || !w.name() {
		return nil
	}
	w.offset += dnswire.TypeClassSize

	var ttlOffsets [2 * maxCopiedRecords]byte
	var ttls [maxCopiedRecords]uint32
	count, additionalStart, lifetime, hasSOA := 0, w.offset, uint32(maxTTL), false
	for ; count < total && (count < max(essential, total-1) || !isPlainOPT(packet[w.offset:])); count++ {
		rrType, ttlOffset, ok := w.record()
		if !ok {
			return nil
		}
		ttl := min(dnsrr.SaneTTL(binary.BigEndian.Uint32(packet[ttlOffset:])), maxTTL)
		if rrType == dns.TypeSOA && answers <= count && count < essential {
			hasSOA, ttl = true, min(ttl, binary.BigEndian.Uint32(packet[w.offset-4:]), maxNegativeTTL)
		}
		if count < essential {
			additionalStart = w.offset
		}
		binary.BigEndian.PutUint16(ttlOffsets[2*count:], uint16(ttlOffset))
		ttls[count], lifetime = ttl, min(lifetime, ttl)
	}
	if !hasSOA && rcode == dns.RcodeNameError {
		lifetime = 0
	} else if !hasSOA && answers == 0 {
		return nil // it may be a referral
	}

	a := &answer{additionalStart: uint16(additionalStart), made: now, expires: now + unixTime(lifetime)}
	a.setParts(make([]byte, w.offset+2*count), w.offset, 2*count)
	copy(a.wire[dnswire.OffsetQuestions:], packet[dnswire.OffsetQuestions:])
	copy(a.wire[dnswire.HeaderSize:], k[:len(k)-1])
	copy(a.ttlOffsets(), ttlOffsets[:])
	if keepAD {
		rcode |= flags & dnswire.FlagAD
	}
	binary.BigEndian.PutUint16(a.wire[dnswire.OffsetFlags:], rcode)
	binary.BigEndian.PutUint16(a.wire[dnswire.OffsetAdditional:], uint16(count-essential))
	for i, ttl := range ttls[:count] {
		binary.BigEndian.PutUint32(a.wire[dnswire.Uint16At(a.ttlOffsets(), 2*i):], ttl)
	}
	return a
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

// A walker checks a message of at most ednsSize bytes.
type walker struct {
	packet []byte
	offset int
	// nameSizes has, at each label passed, the size of the name that starts there.
	// A pointer to anywhere else could spell a name from bytes that we change later.
	nameSizes [ednsSize]uint8
}

func (w *walker) name() bool {
	start, tail := w.offset, 1
	end := start
	for end < len(w.packet) && w.packet[end] != 0 && w.packet[end] <= dnswire.MaxLabelSize {
		end += 1 + int(w.packet[end])
	}
	switch {
	case end < len(w.packet) && w.packet[end] == 0:
		w.offset = end + 1
	case end+2 <= len(w.packet) && w.packet[end] >= pointerBits:
		target := int(dnswire.Uint16At(w.packet, end) &^ (pointerBits << 8))
		if target >= start || w.nameSizes[target] == 0 {
			return false
		}
		w.offset, tail = end+2, int(w.nameSizes[target])
	default:
		return false
	}
	for label := start; label < end; label += 1 + int(w.packet[label]) {
		w.nameSizes[label] = uint8(end - label + tail)
	}
	return end-start+tail <= dnswire.MaxNameSize
}

func (w *walker) record() (rrType uint16, ttlOffset int, ok bool) {
	start := w.offset
	if !w.name() || w.offset+dnswire.RecordFixedSize > len(w.packet) {
		return 0, 0, false
	}
	// Compressed, the answer might fit a client that has no EDNS.
	if isSpeltOut := w.offset-start > 1 && w.packet[w.offset-2] < pointerBits; isSpeltOut && len(w.packet) > dns.MinMsgSize-dnswire.OPTSize {
		return 0, 0, false
	}
	rrType, ttlOffset = dnswire.Uint16At(w.packet, w.offset), w.offset+dnswire.TypeClassSize
	w.offset += dnswire.RecordFixedSize
	end := w.offset + int(dnswire.Uint16At(w.packet, w.offset-2))
	return rrType, ttlOffset, end <= len(w.packet) && w.data(rrType, end) && w.offset == end
}

func (w *walker) data(rrType uint16, end int) bool {
	switch rrType {
	case dns.TypeA:
		w.offset += 4
	case dns.TypeAAAA:
		w.offset += 16
	case dns.TypeTXT:
		for w.offset < end {
			w.offset += 1 + int(w.packet[w.offset])
		}
	case dns.TypeNS, dns.TypeCNAME, dns.TypePTR, dns.TypeDNAME:
		return w.name()
	case dns.TypeMX:
		w.offset += 2
		return w.name()
	case dns.TypeSRV:
		w.offset += 6
		return w.name()
	case dns.TypeSOA:
		ok := w.name()
		ok = ok && w.name()
		w.offset += soaNumbersSize
		return ok
	default:
		w.offset = end
		return rrType != dns.TypeTSIG && dnsrr.IsOpaque(rrType)
	}
	return true
}
