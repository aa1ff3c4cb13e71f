package resolver

import (
	"context"

	"github.com/miekg/dns"

	"github.com/strongname/strongname/resolver/internal/cache"
	"github.com/strongname/strongname/resolver/internal/dnswire"
)

// Each alias to a strong name can cost a policy fetch, and a stranger's zone chooses them.
const maxStrongAliases = 4

// followAliases completes an unfinished answer. The result has no AD, since an
// upstream made the alias, and is not cached, since its parts are.
func (s *Server) followAliases(ctx context.Context, k cache.Key, part *cache.Answer) *cache.Answer {
	whole := new(dns.Msg)
	for range maxStrongAliases + 1 {
		now := s.forwarder.now()
		reply, err := part.Unpack(now)
		if err != nil || !dnswire.IsAnswer(reply.Rcode) {
			break
		}
		whole.Rcode, whole.Answer, whole.Ns = reply.Rcode, append(whole.Answer, reply.Answer...), reply.Ns
		if !part.Unfinished {
			return packStrong(k, whole, dnswire.Reason{Text: part.Reason().Text}, now, cache.MaxTTL)
		}
		next, err := cache.NewKey(cache.StrongTarget(reply), k.Type, k.Variant)
		if err != nil {
			break
		}
		part = s.resolveOnce(ctx, next)
	}
	why := part.Reason().Text
	if dnswire.IsAnswer(part.Rcode()) {
		why = "the aliases loop, or there are too many"
	}
	return cache.Failure(k, dns.RcodeServerFailure, dnswire.Reason{Text: "an alias of a strong name: " + why})
}
