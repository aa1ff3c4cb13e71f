package resolver

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/miekg/dns"

	"github.com/strongname/strongname/internal/dnsname"
	"github.com/strongname/strongname/internal/dnsrr"
	"github.com/strongname/strongname/policy"
	"github.com/strongname/strongname/resolver/dnssec"
	"github.com/strongname/strongname/resolver/internal/cache"
	"github.com/strongname/strongname/resolver/internal/dnswire"
)

var _ policy.ValidatingDNS = (*Forwarder)(nil)

// LookupSecure implements [policy.ValidatingDNS]. The hosts, stale answers, an
// upstream's AD bit and the [DNSSEC] options play no part in it.
func (f *Forwarder) LookupSecure(ctx context.Context, owner string, rrType uint16, anchors [][]policy.Record) (policy.SecureAnswer, error) {
	v, id, now := f.validationFor(ctx), newSecureID(owner, rrType, anchors), f.now()
	if answer, ok := v.secure.get(id, now); ok {
		return answer, nil
	}
	sets, err := toAnchors(anchors)
	if err != nil {
		return policy.SecureAnswer{}, err
	}
	ctx, cancel := context.WithTimeout(ctx, validationTimeout)
	defer cancel()
	answer, err := toSecureAnswer(v.Resolve(ctx, owner, rrType, sets[0], sets[1:]...), owner, rrType)
	if err != nil {
		return policy.SecureAnswer{}, err
	}
	v.secure.put(id, answer, now)
	return answer.aged(0), nil
}

func toAnchors(anchors [][]policy.Record) (sets []*dnssec.Anchors, _ error) {
	if len(anchors) == 0 {
		return nil, errors.New("a secure lookup needs an anchor")
	}
	for _, records := range anchors {
		trusted, err := toRRs(records)
		if err != nil {
			return nil, err
		}
		set, err := dnssec.NewAnchors(trusted)
		if err != nil {
			return nil, err
		}
		sets = append(sets, set)
	}
	return sets, nil
}

func toSecureAnswer(result dnssec.Result, owner string, rrType uint16) (answer secureAnswer, err error) {
	for _, link := range result.Chain {
		answer.Chain = append(answer.Chain, policy.Signature(link))
	}
	// Through a key, so that the name is escaped as the records' are.
	k, err := cache.NewKey(owner, rrType, 0)
	if err != nil {
		return answer, err
	}
	reply := &dns.Msg{Question: []dns.Question{k.Question()}, Answer: result.Answer}
	failed := &policy.ValidationError{Status: policy.DNSStatus(result.Status), Code: result.Code, Reason: result.Reason, Chain: answer.Chain}
	switch target := cache.StrongTarget(reply); {
	case result.Status != dnssec.Secure:
		return answer, failed
	case target != "":
		failed.Status, failed.Code = policy.DNSInsecure, dns.ExtendedErrorCodeDNSSECIndeterminate
		failed.Reason = "an alias leads to the strong name " + target
		return answer, failed
	case slices.ContainsFunc(dnswire.Chain(reply), isProof) && rrType != dns.TypeANY:
		failed.Status, failed.Code, failed.Reason = policy.DNSInsecure, dns.ExtendedErrorCodeNotSupported, "proofs hold for the plain name only"
		return answer, failed
	case result.Rcode == dns.RcodeYXDomain:
		return answer, fmt.Errorf("a DNAME makes %s too long", owner)
	}
	answer.NoName = result.Rcode == dns.RcodeNameError
	if answer.Records, err = toRecords(dnswire.Chain(reply), func(rr dns.RR) bool { return !isProof(rr) }); err != nil {
		return answer, err
	}
	answer.SOA, err = toRecords(result.Authority, func(rr dns.RR) bool { return rr.Header().Rrtype == dns.TypeSOA })
	return answer, err
}

func toRecords(rrs []dns.RR, keep func(dns.RR) bool) (records []policy.Record, _ error) {
	for _, rr := range rrs {
		if !keep(rr) {
			continue
		}
		owner, errName := dnsname.Normalize(rr.Header().Name)
		data, errData := dnsrr.Data(rr)
		if err := errors.Join(errName, errData); err != nil {
			return nil, err
		}
		records = append(records, policy.Record{Name: owner, Type: rr.Header().Rrtype, TTL: rr.Header().Ttl, Data: data})
	}
	return records, nil
}

// appendSecure adds what the policy and its anchors prove of a name, or returns the failure to give.
func (s *Server) appendSecure(ctx context.Context, k cache.Key, result policy.Result, owner string, content *dns.Msg) *cache.Answer {
	secure, err := s.checker.LookupSecure(ctx, result, owner, k.Type)
	if invalid, ok := errors.AsType[*policy.ValidationError](err); ok {
		return cache.Failure(k, dns.RcodeServerFailure, dnswire.Reason{Code: invalid.Code, Text: "verified, but " + invalid.Error()})
	}
	records, errRecords := toRRs(secure.Records)
	soa, errSOA := toRRs(secure.SOA)
	if err := errors.Join(err, errRecords, errSOA); err != nil {
		return cache.Failure(k, dns.RcodeServerFailure, dnswire.Reason{Code: dns.ExtendedErrorCodeBlocked, Text: "verified, but " + err.Error()})
	}
	content.Rcode, content.Answer, content.Ns = dns.RcodeSuccess, append(content.Answer, records...), soa
	if len(soa) == 0 && len(secure.Chain) > 0 && endsInAlias(content, k.Type) {
		for _, alias := range content.Answer { // nothing says how long the denial holds
			alias.Header().Ttl = 0
		}
	}
	if secure.NoName {
		content.Rcode = dns.RcodeNameError
	}
	return nil
}

func endsInAlias(content *dns.Msg, asked uint16) bool {
	last := len(content.Answer) - 1
	return last >= 0 && content.Answer[last].Header().Rrtype == dns.TypeCNAME && asked != dns.TypeCNAME && asked != dns.TypeANY
}

// secureAliasTarget replaces what an upstream said of a name that the policy
// lists or anchors, to which an alias from elsewhere has led.
func (s *Server) secureAliasTarget(ctx context.Context, k cache.Key, result policy.Result, content *dns.Msg) *cache.Answer {
	if k.Type == dns.TypeCNAME || k.Type == dns.TypeANY {
		return nil
	}
	for i, rr := range content.Answer {
		alias, ok := rr.(*dns.CNAME)
		if !ok || cache.IsStrong(alias.Target) {
			continue
		}
		if own, err := result.Answer(alias.Target, k.Type); err == nil && (own.Anchored || own.Next == "") {
			content.Answer = content.Answer[:i+1]
			return s.appendSecure(ctx, k, result, alias.Target, content)
		}
	}
	return nil
}
