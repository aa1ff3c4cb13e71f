package resolver

import (
	"context"
	"fmt"
	"testing"

	"github.com/miekg/dns"

	"github.com/strongname/strongname/internal/stranger"
	. "github.com/strongname/strongname/internal/testkit"
)

const soa = "test. 100 SOA . . 1 1 1 1 100"

// recursive is replyWith from a server that offers recursion. NS records go to the authority section.
func recursive(rcode int, lines ...string) func(*dns.Msg) *dns.Msg {
	return func(query *dns.Msg) *dns.Msg {
		reply := replyWith(rcode, lines...)(query)
		if last := len(reply.Answer) - 1; last >= 0 && reply.Answer[last].Header().Rrtype == dns.TypeNS {
			reply.Answer, reply.Ns = reply.Answer[:last], append(reply.Ns, reply.Answer[last])
		}
		reply.RecursionAvailable = true
		return reply
	}
}

func TestOnlyADenialMeansNoRecords(t *testing.T) {
	const referral = "test. 100 NS ns.test."
	aliasThen := func(then func(*dns.Msg) *dns.Msg) func(*dns.Msg) *dns.Msg {
		return func(query *dns.Msg) *dns.Msg {
			if query.Question[0].Name == "a.test." {
				return recursive(dns.RcodeSuccess, "@ 100 CNAME b.test.")(query)
			}
			return then(query)
		}
	}
	withData := func(data string) func(*dns.Msg) *dns.Msg {
		return func(query *dns.Msg) *dns.Msg {
			reply := recursive(dns.RcodeSuccess)(query)
			reply.Answer = []dns.RR{&dns.RFC3597{Hdr: madeUpHeader("a.test.", query.Question[0].Qtype), Rdata: data}}
			return reply
		}
	}
	for what, c := range map[string]struct {
		reply  func(*dns.Msg) *dns.Msg
		denial bool
	}{
		"NXDOMAIN":                  {recursive(dns.RcodeNameError, soa), true},
		"NXDOMAIN with no SOA":      {recursive(dns.RcodeNameError), true},
		"NODATA":                    {recursive(dns.RcodeSuccess, soa, referral), true},
		"NODATA with no SOA":        {recursive(dns.RcodeSuccess), true},
		"an alias, then NODATA":     {aliasThen(recursive(dns.RcodeSuccess)), true},
		"SERVFAIL":                  {recursive(dns.RcodeServerFailure, soa), false},
		"REFUSED":                   {recursive(dns.RcodeRefused), false},
		"YXDOMAIN":                  {recursive(dns.RcodeYXDomain), false},
		"a referral":                {replyWith(dns.RcodeSuccess), false},
		"a referral with RA":        {recursive(dns.RcodeSuccess, referral), false},
		"an alias, then a referral": {aliasThen(recursive(dns.RcodeSuccess, referral)), false},
		"an alias, then SERVFAIL":   {aliasThen(failing), false},
		"an alias of itself":        {recursive(dns.RcodeSuccess, "@ 100 CNAME @", soa), false},
		"another name's records":    {recursive(dns.RcodeSuccess, "b.test. 100 A 127.0.0.1"), false},
		"another name's DNAME":      {recursive(dns.RcodeSuccess, "b.test. 100 DNAME c.test."), false},
		"an alias with no target": {func(query *dns.Msg) *dns.Msg {
			reply := recursive(dns.RcodeSuccess, soa)(query)
			if query.Question[0].Name == "a.test." {
				reply.Answer = []dns.RR{&dns.RFC3597{Hdr: madeUpHeader("a.test.", dns.TypeCNAME)}}
			}
			return reply
		}, false},
		"a record with no data": {withData(""), false},
		"a record cut short":    {withData("05"), false},
		"TC on every path": {func(query *dns.Msg) *dns.Msg {
			reply := recursive(dns.RcodeSuccess, soa)(query)
			reply.Truncated = true
			return reply
		}, false},
	} {
		for _, validate := range []bool{false, true} {
			f := newFixture(t, upstreams(newMock(t, c.reply).addr), func(s *settings) {
				s.DNSSEC = DNSSEC{Validate: validate, NegativeAnchors: []string{"test"}}
			}).server.forwarder
			srv, errSRV := f.LookupSRV(t.Context(), "a.test")
			txt, errTXT := f.LookupTXT(t.Context(), "a.test")
			mx, errMX := f.LookupMX(t.Context(), "a.test")
			addrs, errIP := f.LookupIP(t.Context(), "a.test")
			Equal(t, what+": records", len(srv)+len(txt)+len(mx)+len(addrs), 0)
			for _, err := range []error{errSRV, errTXT, errMX, errIP} {
				Equal(t, fmt.Sprintf("%s, validating %t: no error (%v)", what, validate, err), err == nil, c.denial)
			}
		}
	}
}

func TestADNAMEWithoutItsCNAMEIsNoDenial(t *testing.T) {
	upstream := newMock(t, func(query *dns.Msg) *dns.Msg {
		if query.Question[0].Name == "x.a.test." {
			return recursive(dns.RcodeSuccess, "a.test. 100 DNAME b.test.")(query)
		}
		return recursive(dns.RcodeSuccess, `@ 100 TXT "found"`)(query)
	})
	f := newFixture(t, upstreams(upstream.addr))
	_, err := f.server.forwarder.LookupTXT(t.Context(), "x.a.test")
	ErrorContains(t, err, "other records")

	// The validator makes the CNAME itself.
	NoError(t, f.reconfigure(func(s *settings) { s.DNSSEC = DNSSEC{Validate: true, NegativeAnchors: []string{"test"}} }))
	Equal(t, "records", fmt.Sprint(Must(f.server.forwarder.LookupTXT(t.Context(), "x.a.test"))), "[found]")
}

// This is what dnsmasq 2.90 sends with --filter-AAAA, if its own upstream adds NS records.
func TestAFilteredAnswerIsNoReferral(t *testing.T) {
	for _, validate := range []bool{false, true} {
		f := newFixture(t, upstreams(newMock(t, recursive(dns.RcodeSuccess, "test. 100 NS ns.test.")).addr), func(s *settings) {
			s.DNSSEC = DNSSEC{Validate: validate, NegativeAnchors: []string{"test"}}
		})
		for _, rrType := range []uint16{dns.TypeAAAA, dns.TypeHTTPS, dns.TypeSVCB} {
			f.expect("a.test", rrType, "NOERROR")
		}
		f.expect("a.test", dns.TypeMX, "SERVFAIL", "referral")
	}
	f := newFixture(t, upstreams(newMock(t, replyWith(dns.RcodeSuccess)).addr))
	f.expect("a.test", dns.TypeAAAA, "SERVFAIL", "referral")
}

func TestOneFamilysDenialDoesNotHideTheOthersFailure(t *testing.T) {
	for _, failed := range []uint16{dns.TypeA, dns.TypeAAAA} {
		f := newFixture(t, upstreams(newMock(t, func(query *dns.Msg) *dns.Msg {
			if query.Question[0].Qtype == failed {
				return failing(query)
			}
			return recursive(dns.RcodeSuccess, soa)(query)
		}).addr))
		_, err := f.server.forwarder.LookupIP(t.Context(), "a.test")
		ErrorContains(t, err, "SERVFAIL")
	}
}

func TestAStaleDenialIsNoDenialToALookup(t *testing.T) {
	for _, ctx := range []context.Context{t.Context(), stranger.Mark(t.Context())} {
		upstream := newChanging(t, recursive(dns.RcodeNameError, soa))
		f := newFixture(t, upstreams(upstream.addr))
		Must(f.server.forwarder.LookupMX(ctx, "a.test"))
		f.ask("a.test", dns.TypeMX)
		upstream.set(failing)
		f.clock.Add(100)
		f.expect("a.test", dns.TypeMX, "NXDOMAIN", "{19 ")
		_, err := f.server.forwarder.LookupMX(ctx, "a.test")
		ErrorContains(t, err, "SERVFAIL")
	}
}
