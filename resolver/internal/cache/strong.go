package cache

import (
	"slices"
	"strings"

	"github.com/miekg/dns"

	"github.com/strongname/strongname/resolver/internal/dnswire"
	"github.com/strongname/strongname/udf/name"
)

// An upstream can put records for a strong name into its reply to any question,
// most simply behind a CNAME. A cache downstream of us would then serve them for
// that name, unchecked. So they are dropped, and the name is resolved by itself.

// IsStrong reports whether only a policy can answer for a name. A word such as
// "mm--main" does not make it so.
func IsStrong(owner string) bool {
	if !strings.Contains(owner, "--") {
		return false
	}
	parsed, err := name.Parse(owner)
	return err != nil || parsed.HasFingerprint() || parsed.Form() == name.Mandatory
}

// DropStrongRecords spares the name asked, which the caller has judged.
func DropStrongRecords(reply *dns.Msg) {
	asked := reply.Question[0].Name
	for _, section := range []*[]dns.RR{&reply.Answer, &reply.Ns, &reply.Extra} {
		*section = slices.DeleteFunc(*section, func(rr dns.RR) bool {
			owner := rr.Header().Name
			isItsZone := rr.Header().Rrtype == dns.TypeSOA && dns.IsSubDomain(owner, asked)
			return IsStrong(owner) && !strings.EqualFold(owner, asked) && !isItsZone
		})
	}
	if StrongTarget(reply) != "" { // the rest was the upstream's word on that name
		reply.Rcode, reply.Answer, reply.Ns, reply.Extra = dns.RcodeSuccess, dnswire.Chain(reply), nil, nil
	}
}

// StrongTarget returns the strong name that a reply's CNAMEs end in, or "".
func StrongTarget(reply *dns.Msg) string {
	if asked := reply.Question[0].Qtype; asked == dns.TypeCNAME || asked == dns.TypeANY {
		return ""
	}
	if records := dnswire.Chain(reply); len(records) > 0 {
		if alias, ok := records[len(records)-1].(*dns.CNAME); ok && IsStrong(alias.Target) {
			return alias.Target
		}
	}
	return ""
}
