package resolver

import (
	"encoding/binary"
	"errors"
	"fmt"
	"slices"

	"github.com/miekg/dns"

	"github.com/strongname/strongname/internal/dnsrr"
	"github.com/strongname/strongname/resolver/internal/dnswire"
)

var errCutShort = errors.New("it ends too soon")

// unpackReply differs from dns.Msg.Unpack in keeping RDATA exact, and in refusing
// a message that ends before its counts say. The packet has at least a header.
func unpackReply(packet []byte) (*dns.Msg, error) {
	reply, offset := new(dns.Msg), dnswire.HeaderSize
	if dnswire.Uint16At(packet, dnswire.OffsetQuestions) > 0 {
		offset += dnswire.QuestionSize(packet[dnswire.HeaderSize:])
	}
	err := reply.Unpack(packet[:offset])
	for i, section := range []*[]dns.RR{&reply.Answer, &reply.Ns, &reply.Extra} {
		for left := dnswire.Uint16At(packet, dnswire.OffsetAnswers+2*i); left > 0 && err == nil; left-- {
			var rr dns.RR
			rr, offset, err = unpackRecord(packet, offset)
			*section = append(*section, rr)
		}
	}
	if err != nil {
		return nil, fmt.Errorf("unreadable reply: %w", err)
	}
	if opt := reply.IsEdns0(); opt != nil {
		reply.Rcode |= opt.ExtendedRcode()
	}
	return reply, nil
}

func unpackRecord(packet []byte, offset int) (rr dns.RR, end int, err error) {
	owner, offset, err := dns.UnpackDomainName(packet, offset)
	if err != nil {
		return nil, 0, err
	}
	if offset+dnswire.RecordFixedSize > len(packet) {
		return nil, 0, errCutShort
	}
	header := dns.RR_Header{
		Name: owner, Rrtype: dnswire.Uint16At(packet, offset), Class: dnswire.Uint16At(packet, offset+2),
		Ttl: binary.BigEndian.Uint32(packet[offset+4:]), Rdlength: dnswire.Uint16At(packet, offset+8),
	}
	offset += dnswire.RecordFixedSize
	rr, err = dnsrr.UnpackExact(header, packet, offset)
	return rr, offset + int(header.Rdlength), err
}

func reasonIn(reply *dns.Msg) *reason {
	if opt := reply.IsEdns0(); opt != nil {
		for _, option := range opt.Option {
			if ede, ok := option.(*dns.EDNS0_EDE); ok {
				return &reason{ede.InfoCode, ede.ExtraText}
			}
		}
	}
	return nil
}

// dropHopRecords removes what was between us and the upstream.
func dropHopRecords(reply *dns.Msg) {
	for _, section := range []*[]dns.RR{&reply.Answer, &reply.Ns, &reply.Extra} {
		*section = slices.DeleteFunc(*section, func(rr dns.RR) bool {
			return rr.Header().Rrtype == dns.TypeOPT || rr.Header().Rrtype == dns.TypeTSIG
		})
	}
}
