package dnssec

import (
	"cmp"
	"context"
	"fmt"
	"slices"

	"github.com/miekg/dns"

	"github.com/strongname/strongname/resolver/internal/dnswire"
)

// A lookup is the validation of one question under one set of anchors.
type lookup struct {
	*Validator
	budget
	anchors *Anchors
	now     int64
	replies map[question]*reply
	cuts    map[name]cut
	hashes  map[hashInput]string
	// maxAge is the age in seconds of the oldest keys to take from the cache.
	maxAge      int64
	usedOldKeys bool

	result      Result
	insecure    *problem
	inAuthority map[recordID]bool
}

func (l *lookup) ask(ctx context.Context, q question) (*reply, *problem) {
	if r := l.replies[q]; r != nil {
		return r, nil
	}
	if !l.spend(&l.queries, 1, maxQueries, "queries") {
		return nil, l.spent
	}
	msg, err := l.query(ctx, q.owner.String(), q.rrType)
	if err == nil && !slices.Contains([]int{dns.RcodeSuccess, dns.RcodeNameError, dns.RcodeYXDomain}, msg.Rcode) {
		err = fmt.Errorf("the reply is %s", dns.RcodeToString[msg.Rcode])
	}
	if err != nil {
		return nil, unanswered(q, err)
	}
	for _, rr := range slices.Concat(msg.Answer, msg.Ns) {
		if !l.handle(1) || !l.spend(&l.bytes, dns.Len(rr), maxBytes, "bytes of records") {
			return nil, l.spent
		}
	}
	l.replies[q] = newReply(msg, q)
	return l.replies[q], nil
}

func (l *lookup) run(ctx context.Context, q question) Result {
	l.cuts, l.result, l.insecure = map[name]cut{}, Result{Status: Secure}, nil
	l.inAuthority = map[recordID]bool{}
	failed := l.follow(ctx, q)
	if failed = cmp.Or(l.spent, failed); failed != nil {
		return failed.result(l.result.Chain)
	}
	if l.insecure != nil {
		l.result.Status, l.result.Code, l.result.Reason = Insecure, l.insecure.code, l.insecure.reason
	}
	return l.result
}

// follow goes from alias to alias, and asks again wherever a reply stops short.
func (l *lookup) follow(ctx context.Context, q question) (failed *problem) {
	var r *reply
	for range maxAliases + 1 {
		if r == nil || !l.speaksOf(r, q) {
			if r, failed = l.ask(ctx, q); failed != nil {
				return failed
			}
		}
		if q.owner, failed = l.step(ctx, q, r); failed != nil || q.owner == "" || l.foreign(q.owner.String()) {
			return failed
		}
	}
	return bogus(dns.ExtendedErrorCodeOther, "the aliases loop, or there are more than %d", maxAliases)
}

func (l *lookup) speaksOf(r *reply, q question) bool {
	return len(l.setsFor(q, r)) > 0 || r.soaAbove(q.owner.home(q.rrType)) != nil
}

// setsFor picks what answers a question or leads on from it, and nothing else.
func (l *lookup) setsFor(q question, r *reply) section {
	// A DNAME above the anchor would be judged by another, or by none.
	anchor, _ := l.anchors.closest(q.owner.home(q.rrType))
	redirects := r.answer.where(func(set *rrset) bool {
		return set.rrType == dns.TypeDNAME && q.owner.beneath(set.owner) && set.owner.within(anchor)
	})
	if len(redirects) > 0 {
		return section{slices.MinFunc(redirects, func(a, b *rrset) int { return len(a.owner) - len(b.owner) })}
	}
	if sets := r.answer.where(func(set *rrset) bool {
		return set.question == q || set.owner == q.owner && q.rrType == dns.TypeANY
	}); len(sets) > 0 {
		return sets
	}
	if alias := r.answer.find(question{q.owner, dns.TypeCNAME}); alias != nil {
		return section{alias}
	}
	return nil
}

// step takes what a reply says of one name, and returns the next name or "".
func (l *lookup) step(ctx context.Context, q question, r *reply) (name, *problem) {
	if q.rrType == dns.TypeRRSIG && r.rcode != dns.RcodeNameError { // which would deny every type
		l.result.Answer = r.bareSignatures
		l.insecure = insecure(dns.ExtendedErrorCodeNotSupported, "signatures cannot be validated by themselves")
		return "", nil
	}
	sets := l.setsFor(q, r)
	if len(sets) == 0 {
		e, rcode, failed := l.judgeAbsence(ctx, q, r)
		if failed == nil {
			l.result.Rcode = rcode
			l.takeDenial(e)
		}
		return "", failed
	}
	var e evidence
	for _, set := range sets {
		var failed *problem
		if e, failed = l.judgeRecords(ctx, set, r); failed != nil {
			return "", failed
		}
		if l.take(e); l.spent != nil {
			return "", l.spent
		}
	}
	alias := sets[0]
	if alias.owner == q.owner && (alias.rrType == q.rrType || q.rrType == dns.TypeANY) {
		return "", nil
	}
	target, ok := alias.target()
	if !ok {
		return "", bogus(dns.ExtendedErrorCodeInvalidData, "%s does not have exactly one target", alias)
	}
	if alias.rrType == dns.TypeDNAME {
		return l.redirect(q, alias.owner, target, e.ttl), nil
	}
	return target, nil
}

// redirect makes a DNAME's CNAME anew, since the upstream's has no signature (RFC 6672 section 5.3.1).
func (l *lookup) redirect(q question, from, to name, ttl uint32) name {
	target := q.owner[:len(q.owner)-len(from)] + to
	if len(target) > dnswire.MaxNameSize {
		l.result.Rcode = dns.RcodeYXDomain
		return ""
	}
	header := dns.RR_Header{Name: q.owner.String(), Rrtype: dns.TypeCNAME, Class: dns.ClassINET, Ttl: ttl}
	l.result.Answer = append(l.result.Answer, &dns.CNAME{Hdr: header, Target: target.String()})
	if q.rrType == dns.TypeCNAME || q.rrType == dns.TypeANY {
		return ""
	}
	return target
}

// takeDenial has the aliases end with the denial, if no SOA tells a cache when that is.
func (l *lookup) takeDenial(e evidence) {
	if !slices.ContainsFunc(e.authority, func(rr dns.RR) bool { return rr.Header().Rrtype == dns.TypeSOA }) {
		for _, rr := range l.result.Answer {
			rr.Header().Ttl = min(rr.Header().Ttl, e.ttl)
		}
	}
	l.take(e)
}

func (l *lookup) take(e evidence) {
	l.result.Answer = append(l.result.Answer, copyWithTTL(e.records, e.ttl)...)
	l.handle(len(e.records) + len(e.authority))
	for _, rr := range copyWithTTL(e.authority, e.ttl) {
		if id, _ := identify(rr); !l.inAuthority[id] { // two steps may rest on one proof
			l.inAuthority[id], l.result.Authority = true, append(l.result.Authority, rr)
		}
	}
	l.insecure = cmp.Or(l.insecure, e.insecure)
	l.record(e.links)
}

func (l *lookup) record(links []Link) { l.result.Chain = appendNew(l.result.Chain, links) }

func appendNew(chain, links []Link) []Link {
	for _, link := range links {
		if !slices.Contains(chain, link) {
			chain = append(chain, link)
		}
	}
	return chain
}
