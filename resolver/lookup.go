package resolver

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strings"
	"sync"

	"github.com/miekg/dns"

	"github.com/strongname/strongname/policy"
	"github.com/strongname/strongname/resolver/internal/cache"
	"github.com/strongname/strongname/resolver/internal/dnswire"
	"github.com/strongname/strongname/udf/locator"
)

var _ policy.DNS = (*Forwarder)(nil)

// LookupSRV implements [policy.DNS].
func (f *Forwarder) LookupSRV(ctx context.Context, name string) ([]net.SRV, error) {
	return lookup(ctx, f, name, dns.TypeSRV, func(rr *dns.SRV) net.SRV {
		return net.SRV{Target: rr.Target, Port: rr.Port, Priority: rr.Priority, Weight: rr.Weight}
	})
}

// LookupTXT implements [policy.DNS].
func (f *Forwarder) LookupTXT(ctx context.Context, name string) ([]string, error) {
	records, err := lookup(ctx, f, name, dns.TypeTXT, func(rr *dns.TXT) []string { return rr.Txt })
	return slices.Concat(records...), err
}

// LookupMX implements [policy.DNS].
func (f *Forwarder) LookupMX(ctx context.Context, domain string) ([]net.MX, error) {
	return lookup(ctx, f, domain, dns.TypeMX, func(rr *dns.MX) net.MX { return net.MX{Host: rr.Mx, Pref: rr.Preference} })
}

// LookupIP implements [policy.DNS]. Addresses of one family are enough.
func (f *Forwarder) LookupIP(ctx context.Context, host string) ([]netip.Addr, error) {
	toAddr := func(ip net.IP) netip.Addr {
		addr, _ := netip.AddrFromSlice(ip)
		return addr.Unmap()
	}
	var v6 []netip.Addr
	var err6 error
	var other sync.WaitGroup
	other.Go(func() {
		v6, err6 = lookup(ctx, f, host, dns.TypeAAAA, func(rr *dns.AAAA) netip.Addr { return toAddr(rr.AAAA) })
	})
	v4, err4 := lookup(ctx, f, host, dns.TypeA, func(rr *dns.A) netip.Addr { return toAddr(rr.A) })
	other.Wait()
	if addrs := slices.Concat(v4, v6); len(addrs) > 0 {
		return addrs, nil
	}
	return nil, cmp.Or(err4, err6)
}

// lookup gives no values and no error only if the records were denied. Callers
// take that for absence, which can end in a bounce or in best effort.
func lookup[RR dns.RR, T any](ctx context.Context, f *Forwarder, owner string, rrType uint16, convert func(RR) T) ([]T, error) {
	records, err := f.lookupRecords(ctx, owner, rrType)
	if err != nil {
		return nil, err
	}
	var values []T
	for _, rr := range records {
		typed, ok := rr.(RR)
		if !ok || isCutShort(rr) {
			return nil, fmt.Errorf("%s has a %s record that is cut short", owner, dns.Type(rrType))
		}
		values = append(values, convert(typed))
	}
	return values, nil
}

// isCutShort is true of a record that ends between two fields, which the library reads without complaint.
func isCutShort(rr dns.RR) bool {
	switch rr := rr.(type) {
	case *dns.MX:
		return rr.Mx == ""
	case *dns.SRV:
		return rr.Target == ""
	}
	return rr.Header().Rdlength == 0
}

// lookupRecords asks again where a reply ends in an alias and denies nothing.
func (f *Forwarder) lookupRecords(ctx context.Context, owner string, rrType uint16) ([]dns.RR, error) {
	for next, aliases := owner, 0; ; {
		reply, err := f.lookupReply(ctx, next, rrType)
		if err != nil {
			return nil, err
		}
		records, before := dnswire.Chain(reply), aliases
		for ; len(records) > 0 && records[0].Header().Rrtype == dns.TypeCNAME; records = records[1:] {
			next, aliases = dns.Field(records[0], 1), aliases+1
		}
		switch {
		case aliases > 0 && next == "":
			return nil, fmt.Errorf("%s has a CNAME record that is cut short", owner)
		case aliases >= dnswire.MaxAliases:
			return nil, fmt.Errorf("%w: %s is behind too many aliases", locator.ErrNoResolver, owner)
		case len(records) > 0 || aliases == before || reply.Rcode == dns.RcodeNameError || dnswire.HasType(reply.Ns, dns.TypeSOA) && !isAlias(reply, next):
			return records, nil
		}
	}
}

func isAlias(reply *dns.Msg, owner string) bool {
	return slices.ContainsFunc(reply.Answer, func(rr dns.RR) bool {
		return rr.Header().Rrtype == dns.TypeCNAME && strings.EqualFold(rr.Header().Name, owner)
	})
}

func (f *Forwarder) lookupReply(ctx context.Context, owner string, rrType uint16) (*dns.Msg, error) {
	k, err := cache.NewKey(owner, rrType, 0)
	if err != nil {
		return nil, err
	}
	a := f.forward(ctx, k)
	switch {
	case a.Unanswered:
		return nil, fmt.Errorf("%w: %s", locator.ErrNoResolver, a.Reason().Text)
	case a.Rcode() != dns.RcodeSuccess && a.Rcode() != dns.RcodeNameError:
		return nil, cmp.Or(ctx.Err(), errors.New(a.Reason().Text))
	case a.Unfinished:
		return nil, fmt.Errorf("%s is an alias of a strong name", owner)
	}
	reply, err := a.Unpack(f.now())
	if err == nil && isBesideTheQuestion(reply) {
		return nil, errBesideTheQuestion
	}
	return reply, err
}

var errBesideTheQuestion = errors.New("the reply has other records than those asked for")

// isBesideTheQuestion is true of a reply whose records neither answer nor deny.
func isBesideTheQuestion(reply *dns.Msg) bool {
	return reply.Rcode == dns.RcodeSuccess && len(reply.Answer) > 0 && len(dnswire.Chain(reply)) == 0 && !dnswire.HasType(reply.Ns, dns.TypeSOA)
}
