//go:build peers && linux

package integration

import (
	"fmt"
	"slices"
	"strings"

	"github.com/miekg/dns"
)

type reply struct {
	*dns.Msg
	size int
}

// kinds lets the test show that its queries reach each kind of answer.
func (r reply) kinds() []string {
	kinds := []string{dns.RcodeToString[r.Rcode]}
	for kind, holds := range map[string]bool{
		"truncated":       r.Truncated,
		"no data":         r.Rcode == dns.RcodeSuccess && !r.Truncated && len(r.Answer) == 0,
		"over 1232 bytes": r.size > 1232,
		"CNAME":           r.answersWith(dns.TypeCNAME),
		"DNAME":           r.answersWith(dns.TypeDNAME),
		"RRSIG":           r.answersWith(dns.TypeRRSIG),
	} {
		if holds {
			kinds = append(kinds, kind)
		}
	}
	return kinds
}

func (r reply) answersWith(rrType uint16) bool {
	return slices.ContainsFunc(r.Answer, func(rr dns.RR) bool { return rr.Header().Rrtype == rrType })
}

// envelope is everything but the records.
func (r reply) envelope() string {
	text := fmt.Sprintf("%+v %v", r.MsgHdr, r.Question)
	if opt := r.IsEdns0(); opt != nil {
		text += fmt.Sprintf(" EDNS size=%d bits=%#x %v", opt.UDPSize(), opt.Hdr.Ttl, opt.Option)
	}
	return text
}

func (r reply) outline() string {
	lines := []string{r.envelope()}
	for i, section := range [][]dns.RR{r.Answer, r.Ns, withoutOPT(r.Extra)} {
		for _, rr := range section[:min(len(section), 8)] {
			lines = append(lines, fmt.Sprintf("  %d/%d: %.110s", i+1, len(section), rr))
		}
	}
	return strings.Join(lines, "\n")
}

func withoutOPT(section []dns.RR) []dns.RR {
	return slices.DeleteFunc(slices.Clone(section), func(rr dns.RR) bool { return rr.Header().Rrtype == dns.TypeOPT })
}

type comparison struct {
	query        trial
	ours, theirs reply
	// source asks NSD itself, over TCP.
	source func() reply
	// slack is how far TTLs may have drifted apart, in seconds.
	slack uint32
}

// agrees ignores only the case of names in records, the order of records that
// has no meaning, and which records a truncated reply keeps (RFC 2181 section 9).
func (c comparison) agrees() bool {
	return c.ours.envelope() == c.theirs.envelope() && (c.ours.Truncated || c.sameAnswer() &&
		c.same(c.ours.Ns, c.theirs.Ns) && c.same(withoutOPT(c.ours.Extra), withoutOPT(c.theirs.Extra)))
}

// sameAnswer minds the order of a chain, which glibc follows from the top.
func (c comparison) sameAnswer() bool {
	owners := func(section []dns.RR) (names []string) {
		for _, rr := range section {
			names = append(names, strings.ToLower(rr.Header().Name))
		}
		return slices.Compact(names)
	}
	return slices.Equal(owners(c.ours.Answer), owners(c.theirs.Answer)) && c.same(c.ours.Answer, c.theirs.Answer)
}

func (c comparison) same(ours, theirs []dns.RR) bool {
	left := slices.Clone(theirs)
	for _, rr := range ours {
		at := slices.IndexFunc(left, func(other dns.RR) bool {
			a, b := rr.Header().Ttl, other.Header().Ttl
			return max(a, b)-min(a, b) <= c.slack && dns.IsDuplicate(rr, other)
		})
		if at < 0 {
			return false
		}
		left = slices.Delete(left, at, at+1)
	}
	return len(left) == 0
}
