package dnswire

import (
	"encoding/binary"
	"slices"
	"strings"

	"github.com/miekg/dns"

	"github.com/strongname/strongname/internal/printable"
)

// A reason may quote a stranger, and must leave room for the records in a UDP reply.
const maxReasonSize = 200

// A Reason is an Extended DNS Error (RFC 8914). Code 0 is "other".
type Reason struct {
	Code uint16
	Text string
}

// ReasonOf undoes [Reason.Option].
func ReasonOf(option []byte) Reason {
	const offsetCode, offsetText = 4, 6
	if len(option) < offsetText {
		return Reason{}
	}
	return Reason{Uint16At(option, offsetCode), string(option[offsetText:])}
}

// Option returns the EDNS option, or nil for no reason.
func (r *Reason) Option() []byte {
	if r == nil {
		return nil
	}
	text := printable.ASCII(r.Text, maxReasonSize)
	option := binary.BigEndian.AppendUint16(nil, dns.EDNS0EDE)
	option = binary.BigEndian.AppendUint16(option, uint16(2+len(text)))
	option = binary.BigEndian.AppendUint16(option, r.Code)
	return append(option, text...)
}

// ReasonIn returns the first Extended DNS Error of a reply, or nil.
func ReasonIn(reply *dns.Msg) *Reason {
	if opt := reply.IsEdns0(); opt != nil {
		for _, option := range opt.Option {
			if ede, ok := option.(*dns.EDNS0_EDE); ok {
				return &Reason{Code: ede.InfoCode, Text: ede.ExtraText}
			}
		}
	}
	return nil
}

// MaxAliases is the longest chain that [Chain] follows.
const MaxAliases = 16

// Chain returns the records that answer a reply's question: its CNAMEs in order,
// then those of the type asked. Anything else that an upstream adds is left out.
func Chain(reply *dns.Msg) []dns.RR {
	question := reply.Question[0]
	var records []dns.RR
	owner := question.Name
	for range MaxAliases {
		var alias *dns.CNAME
		before := len(records)
		for _, rr := range reply.Answer {
			header := rr.Header()
			if !strings.EqualFold(header.Name, owner) || header.Class != question.Qclass {
				continue
			}
			if header.Rrtype == question.Qtype || question.Qtype == dns.TypeANY {
				records = append(records, rr)
			} else if cname, ok := rr.(*dns.CNAME); ok {
				alias = cname
			}
		}
		if len(records) > before || alias == nil || slices.Contains(records, dns.RR(alias)) {
			break
		}
		records, owner = append(records, alias), alias.Target
	}
	return records
}

// IsReferral tells a server that did not look from one that found no records (RFC 2308 section 2.2).
func IsReferral(reply *dns.Msg) bool {
	if reply.Rcode != dns.RcodeSuccess || reply.Authoritative || len(reply.Answer) > 0 || HasType(reply.Ns, dns.TypeSOA) {
		return false
	}
	// A resolver that filters these types out, as dnsmasq can, leaves the NS records
	// that came with them. No lookup of ours concludes anything from their absence alone.
	asked := reply.Question[0].Qtype
	mayBeFiltered := asked == dns.TypeAAAA || asked == dns.TypeHTTPS || asked == dns.TypeSVCB
	return !reply.RecursionAvailable || HasType(reply.Ns, dns.TypeNS) && !mayBeFiltered
}

// HasType reports whether any of the records is of a type.
func HasType(records []dns.RR, rrType uint16) bool {
	return slices.ContainsFunc(records, func(rr dns.RR) bool { return rr.Header().Rrtype == rrType })
}
