package config

import (
	"bytes"
	"fmt"
	"net/netip"
	"os"
	"slices"
	"strings"

	"github.com/miekg/dns"

	"github.com/strongname/strongname/internal/dnsname"
	"github.com/strongname/strongname/internal/textfile"
	"github.com/strongname/strongname/resolver"
)

// DefaultDNS needs no privilege, and is not 5353, which multicast DNS holds.
var DefaultDNS = netip.MustParseAddrPort("127.0.0.1:5300")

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

// ResolveUpstreams returns the configured upstreams, or else those of
// resolv.conf that are not this resolver itself.
func (c Config) ResolveUpstreams() ([]resolver.Upstream, error) {
	var upstreams []resolver.Upstream
	for _, upstream := range c.Upstreams {
		upstreams = append(upstreams, upstream.Upstream)
	}
	if len(upstreams) > 0 {
		return upstreams, nil
	}
	system, err := c.readResolvConf()
	if err != nil {
		return nil, fmt.Errorf("%w; name an upstream with --upstream", err)
	}
	for _, server := range system.Servers {
		upstream, err := resolver.ParseUpstream(server)
		if err == nil && !slices.ContainsFunc(c.DNSAddrs(), upstream.Reaches) {
			upstreams = append(upstreams, upstream)
		}
	}
	if len(upstreams) == 0 {
		return nil, fmt.Errorf("%s lists no name server other than sin itself; name one with --upstream", c.ResolvConf)
	}
	return upstreams, nil
}

// ServerOptions returns the resolver's options, less its Forwarder and Checker.
func (c Config) ServerOptions() resolver.Options {
	options := resolver.Options{
		Addrs: c.DNSAddrs(), AnswerMandatoryMX: c.AnswerMandatoryMX,
		AllowClients: prefixes(c.AllowClients), SearchDomains: names(c.SearchDomains),
	}
	hostName, _ := os.Hostname() // without one, no client has its domain either
	for _, text := range c.systemSearchList(hostName) {
		if domain, err := dnsname.NormalizeHost(text); err == nil {
			options.SearchDomains = append(options.SearchDomains, domain)
		}
	}
	return options
}

// systemSearchList falls back on the host name's domain, as glibc does.
func (c Config) systemSearchList(hostName string) []string {
	if system, err := c.readResolvConf(); err == nil && len(system.Search) > 0 {
		return system.Search
	}
	_, domain, _ := strings.Cut(hostName, ".")
	return []string{domain}
}

func (c Config) readResolvConf() (*dns.ClientConfig, error) {
	text, err := textfile.Read(c.ResolvConf, maxFileSize)
	if err != nil {
		return nil, err
	}
	return dns.ClientConfigFromReader(bytes.NewReader(text))
}
