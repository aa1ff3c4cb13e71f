package config

import (
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"

	"github.com/strongname/strongname/internal/dnsname"
	"github.com/strongname/strongname/internal/textfile"
	"github.com/strongname/strongname/resolver"
)

// These are variables for the tests.
var (
	defaultResolvConf = "/etc/resolv.conf"
	// resolvedList is where systemd-resolved publishes the servers behind its stubs.
	resolvedList = "/run/systemd/resolve/resolv.conf"
)

var resolvedStubs = []string{"127.0.0.53:53", "127.0.0.54:53"}

// ErrNoNameServer is the state of a host whose network is down or not yet up.
var ErrNoNameServer = errors.New("lists no name server")

type resolvConf struct {
	servers []resolver.Upstream
	search  []string
}

func readResolvConf(path string) (resolvConf, error) {
	text, err := textfile.Read(path, maxFileSize)
	return parseResolvConf(string(text)), err
}

// parseResolvConf skips what it cannot read, as every stub resolver does.
func parseResolvConf(text string) (conf resolvConf) {
	for line := range strings.Lines(text) {
		fields := fieldsBefore("#;", line)
		if len(fields) < 2 {
			continue
		}
		switch strings.ToLower(fields[0]) {
		case "nameserver":
			if server, err := resolver.ParseUpstream(fields[1]); err == nil && !strings.Contains(fields[1], "/") {
				conf.servers = append(conf.servers, server)
			}
		case "search", "domain":
			conf.search = fields[1:]
		}
	}
	return conf
}

func fieldsBefore(commentMarks, line string) []string {
	if comment := strings.IndexAny(line, commentMarks); comment >= 0 {
		line = line[:comment]
	}
	return strings.Fields(line)
}

// ResolveUpstreams returns the configured upstreams, or else the host's name
// servers that are not this resolver itself.
func (c Config) ResolveUpstreams() ([]resolver.Upstream, error) {
	if len(c.Upstreams) > 0 {
		return upstreams(c.Upstreams), nil
	}
	system, err := readResolvConf(c.ResolvConf)
	if err != nil {
		return nil, fmt.Errorf("%w; name an upstream with --upstream", err)
	}
	source, servers := c.ResolvConf, c.withoutOurselves(system.servers)
	isStub := func(u resolver.Upstream) bool { return slices.Contains(resolvedStubs, u.String()) }
	// resolved reads resolv.conf too, so its stub would soon forward back to us.
	if slices.ContainsFunc(system.servers, isStub) || len(servers) == 0 && c.ResolvConf == defaultResolvConf {
		if behind, err := readResolvConf(resolvedList); err == nil {
			source, system.servers = resolvedList, nil
			servers = slices.DeleteFunc(append(servers, c.withoutOurselves(behind.servers)...), isStub)
		}
	}
	switch {
	case len(servers) > 0:
		return servers, nil
	case len(system.servers) == 0:
		return nil, fmt.Errorf("%s %w; name one with --upstream", source, ErrNoNameServer)
	}
	return nil, fmt.Errorf("%s lists no name server other than sin itself; name one with --upstream", source)
}

func (c Config) withoutOurselves(servers []resolver.Upstream) []resolver.Upstream {
	return slices.DeleteFunc(slices.Clone(servers), func(u resolver.Upstream) bool { return slices.ContainsFunc(c.DNSAddrs(), u.Reaches) })
}

// SystemSearchDomains returns the suffixes that the host's programs append. They
// read /etc/resolv.conf, whichever file the upstreams come from.
func (c Config) SystemSearchDomains() (domains []string) {
	hostName, _ := os.Hostname() // without one, no client has its domain either
	texts := c.systemSearchList(hostName)
	if c.ResolvConf != "" {
		texts = append(texts, Config{ResolvConf: defaultResolvConf}.systemSearchList(hostName)...)
	}
	for _, text := range texts {
		if domain, err := dnsname.NormalizeHost(text); err == nil && !slices.Contains(domains, domain) {
			domains = append(domains, domain)
		}
	}
	return domains
}

// systemSearchList falls back on the host name's domain, as glibc does.
func (c Config) systemSearchList(hostName string) []string {
	if system, err := readResolvConf(c.ResolvConf); err == nil && len(system.search) > 0 {
		return system.search
	}
	_, domain, _ := strings.Cut(hostName, ".")
	return []string{domain}
}

// SystemFiles returns the host's files that the settings rest on.
func (c Config) SystemFiles() []string {
	return []string{c.ResolvConf, defaultResolvConf, resolvedList, c.Hosts}
}
