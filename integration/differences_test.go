//go:build peers && linux

package integration

import (
	"fmt"
	"slices"
	"strings"

	"github.com/miekg/dns"
)

// explanations are every way in which sin may differ from Unbound. Each undoes
// its own difference and reports whether it did; the rest must still agree.
var explanations = []struct {
	why   string
	allow func(*comparison) bool
}{
	{"sin says in an Extended DNS Error why it forwarded a name with an mm-- label", func(c *comparison) bool {
		opt := c.ours.IsEdns0()
		if opt == nil || len(opt.Option) != 1 || opt.Option[0].Option() != dns.EDNS0EDE || !strings.Contains(c.name(), "mm--") {
			return false
		}
		opt.Option = nil
		return true
	}},
	{"sin passes on the Extended DNS Error that NSD gave", func(c *comparison) bool {
		opt := c.ours.IsEdns0()
		if opt == nil || len(opt.Option) == 0 || fmt.Sprint(opt.Option) != fmt.Sprint(c.source().IsEdns0().Option) {
			return false
		}
		opt.Option = nil
		return true
	}},
	{"for ANY, Unbound gives signatures unasked, or what its cache holds (RFC 8482); sin gives what NSD gave", func(c *comparison) bool {
		return c.query.Question[0].Qtype == dns.TypeANY && c.expectSource()
	}},
	{"Unbound follows an alias for RRSIG and NSEC, which may stand beside one (RFC 4035 section 2.5); sin gives what NSD gave", func(c *comparison) bool {
		rrType := c.query.Question[0].Qtype
		return (rrType == dns.TypeRRSIG || rrType == dns.TypeNSEC) && c.theirs.answersWith(dns.TypeCNAME) && c.expectSource()
	}},
	{"Unbound gives TTL 0 to the CNAME that it makes from a DNAME; sin keeps the DNAME's (RFC 6672 section 3.1)", func(c *comparison) (allowed bool) {
		var dname dns.RR
		for _, rr := range c.theirs.Answer {
			if header := rr.Header(); header.Rrtype == dns.TypeDNAME {
				dname = rr
			} else if header.Rrtype == dns.TypeCNAME && header.Ttl == 0 && dname != nil {
				header.Ttl, allowed = dname.Header().Ttl, true
			}
		}
		return allowed
	}},
	{"NSD leaves an NSEC out of a denial behind a DNAME, and Unbound gets it by asking for the target; sin gives what NSD gave", func(c *comparison) bool {
		opt := c.query.IsEdns0()
		return opt != nil && opt.Do() && c.theirs.Rcode == dns.RcodeNameError && c.theirs.answersWith(dns.TypeDNAME) && c.expectSource()
	}},
}

func (c *comparison) name() string { return strings.ToLower(c.query.Question[0].Name) }

// expectSource holds sin to NSD's own records in place of Unbound's.
func (c *comparison) expectSource() bool {
	source, want := c.source(), c.theirs
	want.Rcode, want.Answer, want.Ns = source.Rcode, source.Answer, source.Ns
	want.Truncated = source.size > c.query.limit()
	for _, rr := range slices.Concat(want.Answer, want.Ns) {
		rr.Header().Ttl = min(rr.Header().Ttl, 86400) // the limit of both
	}
	return true
}
