package policy

import (
	"cmp"
	"context"
	"errors"
	"net"
	"net/netip"
	"slices"

	"github.com/miekg/dns"

	"github.com/strongname/strongname/internal/dnsrr"
	"github.com/strongname/strongname/udf/locator"
)

// DNS is the lookups that a [Checker] needs. A name or record that does not
// exist gives no results and no error. Unless it is also a [ValidatingDNS],
// every lookup under a policy's anchor fails.
type DNS interface {
	locator.DNS
	LookupMX(ctx context.Context, domain string) ([]net.MX, error)
}

// LookupIP returns a plain host's addresses under a verified result: from the
// policy's own records where it has them, and otherwise from the DNS, validated
// if an anchor covers the host.
func (c *Checker) LookupIP(ctx context.Context, result Result, host string) ([]netip.Addr, error) {
	var addrs []netip.Addr
	for _, rrType := range []uint16{dns.TypeA, dns.TypeAAAA} {
		own, err := result.Answer(host, rrType)
		if err != nil {
			return nil, err
		}
		if own.isUnprotected() {
			return c.dns.LookupIP(ctx, own.Next)
		}
		answer, err := c.complete(ctx, result, own, rrType)
		if err != nil {
			return nil, err
		}
		for _, record := range answer.Records {
			if addr, ok := netip.AddrFromSlice(record.Data); ok && record.Type == rrType {
				addrs = append(addrs, addr)
			}
		}
	}
	return addrs, nil
}

// LookupMX is like [Checker.LookupIP] for the mail hosts of the result's plain
// name. They are sorted by preference.
func (c *Checker) LookupMX(ctx context.Context, result Result) ([]net.MX, error) {
	own, err := result.Answer(result.Name.Plain(), dns.TypeMX)
	if err != nil {
		return nil, err
	}
	var hosts []net.MX
	var answer SecureAnswer
	if own.isUnprotected() {
		hosts, err = c.dns.LookupMX(ctx, own.Next)
	} else {
		answer, err = c.complete(ctx, result, own, dns.TypeMX)
	}
	if err != nil {
		return nil, err
	}
	for _, record := range answer.Records {
		rr, err := dnsrr.New(record.Name, record.Type, record.TTL, record.Data)
		if err != nil {
			return nil, err
		}
		if mx, ok := rr.(*dns.MX); ok {
			hosts = append(hosts, net.MX{Host: mx.Mx, Pref: mx.Preference})
		}
	}
	slices.SortStableFunc(hosts, func(a, b net.MX) int { return cmp.Compare(a.Pref, b.Pref) })
	return hosts, nil
}

// noDNS is the DNS of an offline Checker.
type noDNS struct{}

// ErrOffline is wrapped by the errors of an offline [Checker] for what needs the network.
var ErrOffline = errors.New("the network is not being asked")

func (noDNS) LookupSRV(context.Context, string) ([]net.SRV, error)   { return nil, ErrOffline }
func (noDNS) LookupTXT(context.Context, string) ([]string, error)    { return nil, ErrOffline }
func (noDNS) LookupIP(context.Context, string) ([]netip.Addr, error) { return nil, ErrOffline }
func (noDNS) LookupMX(context.Context, string) ([]net.MX, error)     { return nil, ErrOffline }

func (noDNS) LookupSecure(context.Context, string, uint16, [][]Record) (SecureAnswer, error) {
	return SecureAnswer{}, ErrOffline
}
