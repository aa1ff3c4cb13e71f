package config

import (
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"net/netip"
	"strings"

	"github.com/strongname/strongname/internal/dnsname"
	"github.com/strongname/strongname/internal/textfile"
	"github.com/strongname/strongname/resolver"
)

const (
	defaultHosts = "/etc/hosts"
	// Room for the block lists that people keep there.
	maxHostsSize = 32 << 20
)

// ReadHosts returns the entries of the hosts file. It skips what it cannot read,
// as the C library does, and logs where.
func (c Config) ReadHosts(log *slog.Logger) ([]resolver.Host, error) {
	if c.Hosts == "" {
		return nil, nil
	}
	text, err := textfile.Read(c.Hosts, maxHostsSize)
	if errors.Is(err, fs.ErrNotExist) && c.Hosts == defaultHosts {
		return nil, nil
	} else if err != nil {
		return nil, fmt.Errorf(`%w; fix that, or set hosts = "" in the config file`, err)
	}
	hosts, badLines := parseHosts(string(text))
	if len(badLines) > 0 {
		log.Warn("skipping what is not an address and host names", "file", c.Hosts, "first_line", badLines[0], "lines", len(badLines))
	}
	return hosts, nil
}

func parseHosts(text string) (hosts []resolver.Host, badLines []int) {
	number := 0
	for line := range strings.Lines(text) {
		number++
		fields := fieldsBefore("#", line)
		if len(fields) == 0 {
			continue
		}
		addr, err := netip.ParseAddr(fields[0])
		good := 0
		for _, field := range fields[1:] {
			if name, nameErr := dnsname.NormalizeHost(field); err == nil && nameErr == nil {
				hosts = append(hosts, resolver.Host{Name: strings.Clone(name), Addr: addr.Unmap()})
				good++
			}
		}
		if good == 0 || good < len(fields)-1 {
			badLines = append(badLines, number)
		}
	}
	return hosts, badLines
}
