package resolver

import (
	"bytes"
	"encoding/binary"

	"github.com/miekg/dns"

	"github.com/strongname/strongname/internal/dnsrr"
	"github.com/strongname/strongname/udf/name"
)

const (
	pointerBits = 0xc0
	// No record is smaller than an empty OPT.
	maxCopiedRecords = ednsSize / optSize
	soaNumbersSize   = 20
)

// copyAnswer does the work of rebuildAnswer without unpacking. It takes only a
// reply that is well formed and in need of no change beyond its header, TTLs and
// OPT, which is nearly every one, and returns nil for any other.
func copyAnswer(k key, packet []byte, now unixTime, keepAD bool) *answer {
	flags := uint16At(packet, offsetFlags)
	rcode := flags & maskRcode
	if len(packet) > ednsSize || rcode != dns.RcodeSuccess && rcode != dns.RcodeNameError || mentionsStrongName(packet) {
		return nil
	}
	answers := int(uint16At(packet, offsetAnswers))
	essential := answers + int(uint16At(packet, offsetAuthority))
	total := essential + int(uint16At(packet, offsetAdditional))
	w := walker{packet: packet, offset: headerSize}
	if total > maxCopiedRecords || !w.name() {
		return nil
	}
	w.offset += typeClassSize

	var ttlOffsets [2 * maxCopiedRecords]byte
	var ttls [maxCopiedRecords]uint32
	count, additionalStart, lifetime, hasSOA := 0, w.offset, uint32(maxTTL), false
	for ; count < total && (count < max(essential, total-1) || !isPlainOPT(packet[w.offset:])); count++ {
		rrType, ttlOffset, ok := w.record()
		if !ok {
			return nil
		}
		ttl := min(saneTTL(binary.BigEndian.Uint32(packet[ttlOffset:])), maxTTL)
		if rrType == dns.TypeSOA && answers <= count && count < essential {
			hasSOA, ttl = true, min(ttl, binary.BigEndian.Uint32(packet[w.offset-4:]), maxNegativeTTL)
		}
		if count < essential {
			additionalStart = w.offset
		}
		binary.BigEndian.PutUint16(ttlOffsets[2*count:], uint16(ttlOffset))
		ttls[count], lifetime = ttl, min(lifetime, ttl)
	}
	if !hasSOA && (rcode != dns.RcodeSuccess || answers == 0) {
		lifetime = 0
	}

	a := &answer{additionalStart: uint16(additionalStart), made: now, expires: now + unixTime(lifetime)}
	a.setParts(make([]byte, w.offset+2*count), w.offset, 2*count)
	copy(a.wire[offsetQuestions:], packet[offsetQuestions:])
	copy(a.wire[headerSize:], k[:len(k)-1])
	copy(a.ttlOffsets, ttlOffsets[:])
	if keepAD {
		rcode |= flags & flagAD
	}
	binary.BigEndian.PutUint16(a.wire[offsetFlags:], rcode)
	binary.BigEndian.PutUint16(a.wire[offsetAdditional:], uint16(count-essential))
	for i, ttl := range ttls[:count] {
		binary.BigEndian.PutUint32(a.wire[uint16At(a.ttlOffsets, 2*i):], ttl)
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
	if len(record) < optSize || record[0] != 0 || uint16At(record, 1) != dns.TypeOPT || record[5] != 0 {
		return false
	}
	options := record[optSize:]
	return int(uint16At(record, 9)) == len(options) && (len(options) == 0 ||
		len(options) >= 4 && uint16At(options, 0) == dns.EDNS0PADDING && int(uint16At(options, 2)) == len(options)-4)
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
	for end < len(w.packet) && w.packet[end] != 0 && w.packet[end] <= maxLabelSize {
		end += 1 + int(w.packet[end])
	}
	switch {
	case end < len(w.packet) && w.packet[end] == 0:
		w.offset = end + 1
	case end+2 <= len(w.packet) && w.packet[end] >= pointerBits:
		target := int(uint16At(w.packet, end) &^ (pointerBits << 8))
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
	return end-start+tail <= maxNameSize
}

func (w *walker) record() (rrType uint16, ttlOffset int, ok bool) {
	start := w.offset
	if !w.name() || w.offset+recordFixedSize > len(w.packet) {
		return 0, 0, false
	}
	// Compressed, the answer might fit a client that has no EDNS.
	if isSpeltOut := w.offset-start > 1 && w.packet[w.offset-2] < pointerBits; isSpeltOut && len(w.packet) > dns.MinMsgSize-optSize {
		return 0, 0, false
	}
	rrType, ttlOffset = uint16At(w.packet, w.offset), w.offset+typeClassSize
	w.offset += recordFixedSize
	end := w.offset + int(uint16At(w.packet, w.offset-2))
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
