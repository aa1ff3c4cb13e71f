package resolver

import (
	"cmp"
	"context"
	"slices"
	"strings"

	"github.com/miekg/dns"

	"github.com/strongname/strongname/internal/dnsname"
	"github.com/strongname/strongname/policy"
	"github.com/strongname/strongname/resolver/internal/cache"
	"github.com/strongname/strongname/resolver/internal/dnswire"
	"github.com/strongname/strongname/udf/name"
)

// bestEffortTTL keeps clients from holding an unchecked answer long after the
// policy has turned up.
const bestEffortTTL = 15

// resolveStrong answers for a name with an "mm--" label.
func (s *Server) resolveStrong(ctx context.Context, k cache.Key) *cache.Answer {
	question := k.Question()
	asked, err := name.Parse(question.Name)
	if err != nil {
		return cache.Failure(k, dns.RcodeServerFailure, dnswire.Reason{Text: err.Error()})
	}
	if question.Qclass != dns.ClassINET {
		return cache.Failure(k, dns.RcodeRefused, dnswire.Reason{Code: dns.ExtendedErrorCodeNotSupported, Text: "strong names exist in class IN only"})
	}
	generation := s.checker.Generation()
	result := s.checker.Check(ctx, asked, policy.OriginDNS)
	why := dnswire.Reason{Text: string(result.Status) + ": " + result.Reason}
	ordinary := result.Status == policy.Malformed && !asked.HasFingerprint()
	switch {
	case s.isSearchRetry(result, ordinary):
		why.Text = string(result.Status) + ": a strong name with a search domain appended does not exist"
		return cache.Failure(k, dns.RcodeNameError, why)
	case result.Status == policy.Verified:
		a := s.resolveVerified(ctx, k, result, why)
		if !result.Recheck.IsZero() {
			a.Generation = generation + 1
		}
		return s.remember(k, a)
	case result.Status == policy.Malformed && asked.Form() == name.Mandatory:
		return cache.Failure(k, dns.RcodeNameError, why)
	case ordinary:
		why.Text = "malformed: no fingerprint, so forwarded as an ordinary name"
		return s.remember(k, s.forwardAsAsked(ctx, k, why, cache.MaxTTL))
	case result.BestEffort:
		// Not remembered, so that it ends the moment the policy is seen.
		why.Text = "unavailable: forwarded unchecked (best effort); " + result.Reason
		return s.forwardAsAsked(ctx, k, why, bestEffortTTL)
	case result.Status == policy.Unavailable:
		why.Code = dns.ExtendedErrorCodeNoReachableAuthority
	default:
		why.Code = dns.ExtendedErrorCodeBlocked
	}
	return cache.Failure(k, dns.RcodeServerFailure, why)
}

func (s *Server) remember(k cache.Key, a *cache.Answer) *cache.Answer {
	s.forwarder.cache.Put(k, a)
	return a
}

func (s *Server) forwardAsAsked(ctx context.Context, k cache.Key, why dnswire.Reason, ttlCap uint32) *cache.Answer {
	reply, now, failed := s.askUpstream(ctx, k, k, why)
	if failed != nil {
		return failed
	}
	// DNSSEC from the root says nothing of a fingerprint.
	reply.AuthenticatedData = reply.AuthenticatedData && !cache.IsStrong(k.Question().Name)
	return packStrong(k, reply, why, now, ttlCap)
}

// askUpstream returns the reply to one key, or else the failure to give for another.
func (s *Server) askUpstream(ctx context.Context, asked, client cache.Key, why dnswire.Reason) (*dns.Msg, cache.UnixTime, *cache.Answer) {
	a := s.forwarder.forwardOrStale(ctx, asked)
	now := s.forwarder.now()
	reply, err := a.Unpack(now)
	if err != nil || !dnswire.IsAnswer(reply.Rcode) {
		cause := a.Reason()
		code := cmp.Or(cause.Code, dns.ExtendedErrorCodeNetworkError) // which says more than "other"
		return nil, now, cache.Failure(client, dns.RcodeServerFailure, dnswire.Reason{Code: code, Text: why.Text + "; but " + cause.Text})
	}
	return reply, now, nil
}

func packStrong(k cache.Key, content *dns.Msg, why dnswire.Reason, now cache.UnixTime, ttlCap uint32) *cache.Answer {
	a, err := cache.NewAnswer(k, content, &why, now, ttlCap)
	if err != nil {
		return cache.Failure(k, dns.RcodeServerFailure, dnswire.Reason{Code: dns.ExtendedErrorCodeInvalidData, Text: why.Text + "; but " + err.Error()})
	}
	return a
}

// isSearchRetry reports whether a name is another strong name with a search
// domain after it, and would get an answer that the original's policy does not
// govern. Stub resolvers ask for such names when we refuse or deny the original.
func (s *Server) isSearchRetry(result policy.Result, ordinary bool) bool {
	return slices.ContainsFunc(s.settings.Load().searchDomains, func(suffix string) bool {
		stem, ok := strings.CutSuffix(result.Name.String(), "."+suffix)
		if !ok {
			return false
		}
		original, err := name.Parse(stem)
		if err != nil || !cache.IsStrong(stem) || !isComplete(original) {
			return false
		}
		return ordinary || result.BestEffort || slices.ContainsFunc(result.Documents(), func(d *policy.Document) bool {
			return slices.ContainsFunc(d.Domains(), func(domain string) bool { return dnsname.Within(original.Plain(), domain) })
		})
	})
}

// isComplete is false for "www.mm--FP", which only makes sense with a domain after it.
func isComplete(n name.Name) bool {
	return slices.ContainsFunc(n.Labels(), func(label name.Label) bool {
		domains := label.SearchDomains()
		return len(domains) > 0 && strings.Contains(domains[0], ".")
	})
}
