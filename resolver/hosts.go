package resolver

import (
	"log/slog"
	"net/netip"

	"github.com/miekg/dns"

	"github.com/strongname/strongname/internal/dnsname"
	"github.com/strongname/strongname/resolver/internal/cache"
	"github.com/strongname/strongname/resolver/internal/dnswire"
	"github.com/strongname/strongname/resolver/internal/local"
)

// A Host is a name and one of its addresses, as in /etc/hosts. The first name
// for an address answers its reverse lookup.
type Host struct {
	Name string
	Addr netip.Addr
}

func newHostTable(hosts []Host, log *slog.Logger) local.Hosts {
	table, strong := local.NewHosts(), 0
	for _, host := range hosts {
		owner, err := dnsname.NormalizeHost(host.Name)
		switch {
		case err != nil || !host.Addr.IsValid():
		case cache.IsStrong(owner):
			strong++
		default:
			table.Add(owner, host.Addr.WithZone(""))
		}
	}
	if strong > 0 {
		log.Warn("strong names in the hosts file are ignored; list the plain names", "count", strong)
	}
	return table
}

func packLocal(k cache.Key, content *dns.Msg, now cache.UnixTime) *cache.Answer {
	if k.Class != dns.ClassINET {
		return cache.Failure(k, dns.RcodeRefused, dnswire.Reason{Code: dns.ExtendedErrorCodeNotSupported, Text: "local names exist in class IN only"})
	}
	return packOrFail(k, content, nil, now)
}
