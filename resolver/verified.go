package resolver

import (
	"context"
	"encoding/hex"
	"slices"
	"strings"
	"time"

	"github.com/miekg/dns"

	"github.com/strongname/strongname/internal/dnsrr"
	"github.com/strongname/strongname/policy"
	"github.com/strongname/strongname/resolver/internal/cache"
	"github.com/strongname/strongname/resolver/internal/dnswire"
	"github.com/strongname/strongname/udf/name"
)

// madeUpTTL is for the null MX and for denials that come from a policy.
const madeUpTTL = 300

// resolveVerified answers for the plain name, under the name that was asked.
func (s *Server) resolveVerified(ctx context.Context, k cache.Key, result policy.Result, why dnswire.Reason) *cache.Answer {
	question := k.Question()
	hideMX := result.Name.Form() == name.Mandatory && !s.settings.Load().answerMandatoryMX
	content, now := new(dns.Msg), s.forwarder.now()
	if hideMX && question.Qtype == dns.TypeMX {
		content.Answer = []dns.RR{&dns.MX{Hdr: madeUpHeader(question.Name, dns.TypeMX), Mx: "."}}
		why = dnswire.Reason{Code: dns.ExtendedErrorCodeSynthesized, Text: why.Text + "; null MX, so that a relay that knows no SINs cannot deliver"}
		return packStrong(k, content, why, now, ttlUntilExpiry(result, now))
	}

	own, err := result.Answer(result.Name.Plain(), question.Qtype)
	var failed *cache.Answer
	switch {
	case err != nil:
		failed = invalidPolicy(k, err)
	case own.Next == "" || own.Anchored: // whatever the client's CD bit says
		failed, content.AuthenticatedData = s.appendSecure(ctx, k, result, result.Name.Plain(), content), true
		if own.Anchored {
			why.Text += "; validated under its DNSSEC anchor"
		} else {
			why.Code = dns.ExtendedErrorCodeSynthesized
		}
	default:
		if now, failed = s.appendUnprotected(ctx, k, own, why, content); failed == nil {
			failed = s.secureAliasTarget(ctx, k, result, content)
		}
	}
	if failed != nil {
		return failed
	}
	content.Answer = slices.DeleteFunc(content.Answer, func(rr dns.RR) bool { return isProof(rr) || rr.Header().Rrtype == dns.TypeMX && hideMX })
	for _, rr := range content.Answer {
		if err := keepTargetUnderPolicy(rr, result); err != nil {
			return invalidPolicy(k, err)
		}
	}
	rename(content, result.Name.Plain(), question.Name)
	if len(content.Answer) == 0 && len(content.Ns) == 0 && (own.Next == "" || own.NextExists && !own.Anchored) {
		content.Ns = []dns.RR{&dns.SOA{Hdr: madeUpHeader(question.Name, dns.TypeSOA), Ns: ".", Mbox: ".", Serial: 1, Minttl: madeUpTTL}}
	}
	return packStrong(k, content, why, now, ttlUntilExpiry(result, now))
}

// keepTargetUnderPolicy makes a strong name of a service binding's target, if the
// policy lists its addresses. The client asks for those by the target's name,
// and under the plain one would get the upstream's.
func keepTargetUnderPolicy(rr dns.RR, result policy.Result) error {
	const prioritySize = 2
	binding, ok := rr.(*dns.RFC3597)
	if !ok || binding.Hdr.Rrtype != dns.TypeHTTPS && binding.Hdr.Rrtype != dns.TypeSVCB {
		return nil
	}
	data, err := hex.DecodeString(binding.Rdata)
	if err != nil {
		return err
	}
	target, end, err := dns.UnpackDomainName(data, prioritySize)
	if err != nil || target == "." {
		return err
	}
	if own, err := result.Answer(target, dns.TypeA); err == nil && own.Next != "" && len(own.Records) == 0 {
		return nil
	}
	for _, label := range result.Name.Labels() {
		target += name.Prefix + strings.ToLower(label.Fingerprint.String()) + "."
	}
	strong, err := dnswire.ParseName(target)
	if err != nil {
		return err
	}
	binding.Rdata = hex.EncodeToString(slices.Concat(data[:prioritySize], []byte(strong), data[end:]))
	return nil
}

func invalidPolicy(k cache.Key, err error) *cache.Answer {
	return cache.Failure(k, dns.RcodeServerFailure, dnswire.Reason{Code: dns.ExtendedErrorCodeBlocked, Text: "invalid: " + err.Error()})
}

// appendUnprotected completes the policy's answer with the upstream's word, and returns when that came.
func (s *Server) appendUnprotected(ctx context.Context, k cache.Key, own policy.Answer, why dnswire.Reason, content *dns.Msg) (cache.UnixTime, *cache.Answer) {
	// Without DO: signatures of the plain name would not verify under this one.
	next, err := cache.NewKey(own.Next, k.Type, k.Variant&cache.CD)
	if err == nil {
		content.Answer, err = toRRs(own.Records)
	}
	if err != nil {
		return 0, invalidPolicy(k, err)
	}
	reply, now, failed := s.askUpstream(ctx, next, k, why)
	if failed == nil {
		appendUpstream(content, reply, own.NextExists)
	}
	return now, failed
}

func madeUpHeader(owner string, rrType uint16) dns.RR_Header {
	return dns.RR_Header{Name: owner, Rrtype: rrType, Class: dns.ClassINET, Ttl: madeUpTTL}
}

func ttlUntilExpiry(result policy.Result, now cache.UnixTime) uint32 {
	ttl := cache.UnixTime(cache.MaxTTL)
	for _, end := range []time.Time{result.Expires, result.Recheck} {
		if !end.IsZero() {
			ttl = min(ttl, max(0, cache.UnixTime(end.Unix())-now))
		}
	}
	return uint32(ttl)
}

func toRRs(records []policy.Record) ([]dns.RR, error) {
	rrs := make([]dns.RR, len(records))
	for i, record := range records {
		var err error
		header := dns.RR_Header{Name: dns.Fqdn(record.Name), Rrtype: record.Type, Class: dns.ClassINET, Ttl: record.TTL, Rdlength: uint16(len(record.Data))}
		if rrs[i], err = dnsrr.UnpackExact(header, record.Data, 0); err != nil {
			return nil, err
		}
	}
	return rrs, nil
}

func appendUpstream(content, reply *dns.Msg, nameIsInPolicy bool) {
	records := dnswire.Chain(reply)
	if nameIsInPolicy && (reply.Rcode != dns.RcodeSuccess || len(records) > 0 && records[0].Header().Rrtype == dns.TypeCNAME) {
		return // a client would apply that denial or alias to the policy's records too
	}
	content.Rcode = reply.Rcode
	content.Answer = append(content.Answer, records...)
	content.Ns = slices.DeleteFunc(reply.Ns, func(rr dns.RR) bool { return rr.Header().Rrtype != dns.TypeSOA })
}

func rename(content *dns.Msg, plain, asked string) {
	for _, rr := range content.Answer {
		if owner, err := name.Parse(rr.Header().Name); err == nil && owner.String() == plain {
			rr.Header().Name = asked
		}
	}
	// A cache downstream ignores a denial whose SOA is not above the name asked.
	for _, soa := range content.Ns {
		if zone := soa.Header(); len(content.Answer) == 0 && !dns.IsSubDomain(zone.Name, asked) {
			zone.Name = asked[max(0, strings.LastIndex(asked, "."+name.Prefix)+1):]
		}
	}
}
