package resolver

import (
	"context"

	"github.com/miekg/dns"

	"github.com/strongname/strongname/policy"
	"github.com/strongname/strongname/resolver/internal/dnswire"
	"github.com/strongname/strongname/udf/name"
)

// bestEffortTTL keeps clients from holding an unchecked answer long after the
// policy has turned up.
const bestEffortTTL = 15

// resolveStrong answers for a name with an "mm--" label.
func (s *Server) resolveStrong(ctx context.Context, k key) *answer {
	question := k.question()
	asked, err := name.Parse(question.Name)
	if err != nil {
		return failure(k, dns.RcodeServerFailure, reason{dns.ExtendedErrorCodeOther, err.Error()})
	}
	if question.Qclass != dns.ClassINET {
		return failure(k, dns.RcodeRefused, reason{dns.ExtendedErrorCodeNotSupported, "strong names exist in class IN only"})
	}
	generation := s.checker.Generation()
	result := s.checker.Check(ctx, asked, policy.OriginDNS)
	why := reason{dns.ExtendedErrorCodeOther, string(result.Status) + ": " + result.Reason}
	ordinary := result.Status == policy.Malformed && !asked.HasFingerprint()
	switch {
	case s.isSearchRetry(result, ordinary):
		why.text = string(result.Status) + ": a strong name with a search domain appended does not exist"
		return failure(k, dns.RcodeNameError, why)
	case result.Status == policy.Verified:
		a := s.resolveVerified(ctx, k, result, why)
		if !result.Recheck.IsZero() {
			a.generation = generation + 1
		}
		return s.remember(k, a)
	case result.Status == policy.Malformed && asked.Form() == name.Mandatory:
		return failure(k, dns.RcodeNameError, why)
	case ordinary:
		why.text = "malformed: no fingerprint, so forwarded as an ordinary name"
		return s.remember(k, s.forwardAsAsked(ctx, k, why, maxTTL))
	case result.BestEffort:
		// Not remembered, so that it ends the moment the policy is seen.
		why.text = "unavailable: forwarded unchecked (best effort); " + result.Reason
		return s.forwardAsAsked(ctx, k, why, bestEffortTTL)
	case result.Status == policy.Unavailable:
		why.code = dns.ExtendedErrorCodeNoReachableAuthority
	default:
		why.code = dns.ExtendedErrorCodeBlocked
	}
	return failure(k, dns.RcodeServerFailure, why)
}

func (s *Server) remember(k key, a *answer) *answer {
	s.forwarder.cache.put(k, a)
	return a
}

func (s *Server) forwardAsAsked(ctx context.Context, k key, why reason, ttlCap uint32) *answer {
	reply, now, failed := s.askUpstream(ctx, k, k, why)
	if failed != nil {
		return failed
	}
	// DNSSEC from the root says nothing of a fingerprint.
	reply.AuthenticatedData = reply.AuthenticatedData && !isStrong(k.question().Name)
	return packStrong(k, reply, why, now, ttlCap)
}

// askUpstream returns the reply to one key, or else the failure to give for another.
func (s *Server) askUpstream(ctx context.Context, upstream, client key, why reason) (*dns.Msg, unixTime, *answer) {
	a := s.forwarder.forwardOrStale(ctx, upstream)
	now := s.forwarder.now()
	reply, err := a.unpack(now)
	if err != nil || !dnswire.IsAnswer(reply.Rcode) {
		return nil, now, failure(client, dns.RcodeServerFailure, reason{causeOf(a), why.text + "; but " + a.reasonText()})
	}
	return reply, now, nil
}

// causeOf returns a failure's Extended DNS Error, if that says more than "other".
func causeOf(failed *answer) uint16 {
	const offsetCode = 4
	if len(failed.reason()) == 0 || dnswire.Uint16At(failed.reason(), offsetCode) == dns.ExtendedErrorCodeOther {
		return dns.ExtendedErrorCodeNetworkError
	}
	return dnswire.Uint16At(failed.reason(), offsetCode)
}

func packStrong(k key, content *dns.Msg, why reason, now unixTime, ttlCap uint32) *answer {
	a, err := newAnswer(k, content, &why, now, ttlCap)
	if err != nil {
		return failure(k, dns.RcodeServerFailure, reason{dns.ExtendedErrorCodeInvalidData, why.text + "; but " + err.Error()})
	}
	return a
}
