package resolver

import (
	"context"
	"slices"
	"strings"

	"github.com/miekg/dns"

	"github.com/strongname/strongname/resolver/internal/dnswire"
	"github.com/strongname/strongname/udf/name"
)

// An upstream can put records for a strong name into its reply to any question,
// most simply behind a CNAME. A cache downstream of us would then serve them for
// that name, unchecked. So they are dropped, and the name is resolved here.

const maxStrongAliases = 4

func isStrong(owner string) bool {
	if !strings.Contains(owner, "--") {
		return false
	}
	parsed, err := name.Parse(owner)
	return err != nil || parsed.HasFingerprint() || parsed.Form() == name.Mandatory
}

// dropStrongRecords spares the name asked, which the caller has judged.
func dropStrongRecords(reply *dns.Msg) {
	asked := reply.Question[0].Name
	for _, section := range []*[]dns.RR{&reply.Answer, &reply.Ns, &reply.Extra} {
		*section = slices.DeleteFunc(*section, func(rr dns.RR) bool {
			owner := rr.Header().Name
			isItsZone := rr.Header().Rrtype == dns.TypeSOA && dns.IsSubDomain(owner, asked)
			return isStrong(owner) && !strings.EqualFold(owner, asked) && !isItsZone
		})
	}
	if strongTarget(reply) != "" { // the rest was the upstream's word on that name
		reply.Rcode, reply.Answer, reply.Ns, reply.Extra = dns.RcodeSuccess, chain(reply), nil, nil
	}
}

// strongTarget returns the strong name that a reply's CNAMEs end in, or "".
func strongTarget(reply *dns.Msg) string {
	if asked := reply.Question[0].Qtype; asked == dns.TypeCNAME || asked == dns.TypeANY {
		return ""
	}
	if records := chain(reply); len(records) > 0 {
		if alias, ok := records[len(records)-1].(*dns.CNAME); ok && isStrong(alias.Target) {
			return alias.Target
		}
	}
	return ""
}

// followAliases completes an unfinished answer. The result has no AD, since an
// upstream made the alias, and is not cached, since its parts are.
func (s *Server) followAliases(ctx context.Context, k key, part *answer) *answer {
	whole := new(dns.Msg)
	for range maxStrongAliases + 1 {
		now := s.forwarder.now()
		reply, err := part.unpack(now)
		if err != nil || !dnswire.IsAnswer(reply.Rcode) {
			break
		}
		whole.Rcode, whole.Answer, whole.Ns = reply.Rcode, append(whole.Answer, reply.Answer...), reply.Ns
		if !part.unfinished {
			return packStrong(k, whole, reason{dns.ExtendedErrorCodeOther, part.reasonText()}, now, maxTTL)
		}
		next, err := newKey(strongTarget(reply), k.question().Qtype, k.variant())
		if err != nil {
			break
		}
		part = s.resolveOnce(ctx, next)
	}
	why := part.reasonText()
	if dnswire.IsAnswer(part.rcode()) {
		why = "the aliases loop, or there are too many"
	}
	return failure(k, dns.RcodeServerFailure, reason{dns.ExtendedErrorCodeOther, "an alias of a strong name: " + why})
}
