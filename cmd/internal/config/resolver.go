package config

import (
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"strings"

	"github.com/miekg/dns"

	"github.com/strongname/strongname/resolver"
)

// DefaultDNS needs no privilege, and is not 5353, which multicast DNS holds.
var DefaultDNS = netip.MustParseAddrPort("127.0.0.1:5300")

// Far above what a workstation asks, and far below what would hurt the others.
const defaultClientQPS = 1000

// DNSAddrs returns the configured addresses of the resolver.
func (c Config) DNSAddrs() []netip.AddrPort {
	var addrs []netip.AddrPort
	for _, listen := range c.DNS {
		for _, addr := range listen.Addrs {
			if !slices.Contains(addrs, addr) {
				addrs = append(addrs, addr)
			}
		}
	}
	return addrs
}

// ForwarderOptions returns the Forwarder's options, less its Logger and what comes
// from [Config.ResolveUpstreams] and [Config.ReadHosts].
func (c Config) ForwarderOptions() (resolver.ForwarderOptions, error) {
	options := resolver.ForwarderOptions{TrustAD: c.TrustAD.trust, NoStale: !c.ServeStale, CacheBytes: c.CacheMB.Bytes, DNSSEC: c.dnssecOptions()}
	for _, route := range c.Routes {
		if len(route.Domains) == 0 || len(route.Upstreams) == 0 {
			return options, errors.New("each [[route]] needs domains and upstream")
		}
		for _, domain := range route.Domains {
			for _, zone := range domain.zones {
				options.Routes = append(options.Routes, resolver.Route{Domain: zone, Upstreams: upstreams(route.Upstreams)})
			}
		}
	}
	return options, nil
}

func upstreams(values []Upstream) (list []resolver.Upstream) {
	for _, value := range values {
		list = append(list, value.Upstream)
	}
	return list
}

// ServerOptions returns the resolver's options, less its Forwarder and Checker.
func (c Config) ServerOptions() resolver.Options {
	return resolver.Options{
		Addrs: c.DNSAddrs(), AnswerMandatoryMX: c.AnswerMandatoryMX,
		AllowClients: prefixes(c.AllowClients), ClientRate: c.ClientQPS.count,
		SearchDomains: append(names(c.SearchDomains), c.SystemSearchDomains()...),
	}
}

// Route is one [[route]] table.
type Route struct {
	Domains   []RoutedDomain `toml:"domains"`
	Upstreams []Upstream     `toml:"upstream"`
}

// RoutedDomain is a domain, or a network that stands for its reverse zones.
type RoutedDomain struct{ zones []string }

// UnmarshalText implements [encoding.TextUnmarshaler].
func (d *RoutedDomain) UnmarshalText(text []byte) error {
	var network Network
	if err := network.UnmarshalText(text); err == nil {
		d.zones = reverseZones(network.prefix)
		return nil
	} else if strings.ContainsAny(string(text), "/:") {
		return err
	}
	// As other resolvers' settings write it.
	bare := strings.TrimPrefix(strings.TrimLeft(strings.TrimSpace(string(text)), "~*"), ".")
	if bare == "" {
		return fmt.Errorf(`%q is every name; put its servers in "upstream", above the first [table]`, text)
	}
	var domain Domain
	err := domain.UnmarshalText([]byte(bare))
	d.zones = []string{domain.name}
	return err
}

// reverseZones returns several zones for a network that ends within a label.
func reverseZones(network netip.Prefix) (zones []string) {
	labelBits := 4
	if network.Addr().Is4() {
		labelBits = 8
	}
	labels := (network.Bits() + labelBits - 1) / labelBits
	end := labels * labelBits
	for n := range 1 << (end - network.Bits()) {
		octets := network.Addr().AsSlice()
		if n > 0 {
			octets[(end-1)/8] |= byte(n << ((8 - end%8) % 8))
		}
		addr, _ := netip.AddrFromSlice(octets)
		reverse, _ := dns.ReverseAddr(addr.String()) // it is an address
		zones = append(zones, reverse[dns.Split(reverse)[max(0, dns.CountLabel(reverse)-2-labels)]:])
	}
	return zones
}

// Trust says whose AD bit is passed on.
type Trust struct{ trust resolver.Trust }

// UnmarshalText implements [encoding.TextUnmarshaler].
func (t *Trust) UnmarshalText(text []byte) error {
	trust, ok := map[string]resolver.Trust{
		"encrypted": resolver.TrustEncrypted, "loopback": resolver.TrustLoopback, "none": resolver.TrustNone,
	}[strings.ToLower(strings.TrimSpace(string(text)))]
	if !ok {
		return fmt.Errorf(`write "encrypted", "loopback" or "none", not %q`, text)
	}
	t.trust = trust
	return nil
}

// Rate is a number a second, or 0 for no limit.
type Rate struct{ count int }

// UnmarshalText implements [encoding.TextUnmarshaler].
func (r *Rate) UnmarshalText(text []byte) (err error) {
	r.count = 0
	if string(text) != "0" {
		r.count, err = parseCount(text, "0 for no limit, or a number", 10_000_000)
	}
	return err
}
