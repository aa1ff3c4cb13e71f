package web

import (
	"cmp"
	"context"
	"fmt"
	"math/rand/v2"
	"net"
	"net/url"
	"slices"

	"github.com/strongname/strongname/internal/dnsname"
)

const (
	// ServicePrefix goes before a domain to name the SRV and TXT records of its web service.
	ServicePrefix = "_mmm-udf._tcp."
	// MaxServers is how many of a domain's servers are tried.
	MaxServers = 4
)

// SRVResolver gives no records and no error for a name that has none.
type SRVResolver interface {
	LookupSRV(ctx context.Context, name string) ([]net.SRV, error)
}

// A Service is what a domain's SRV records say.
type Service struct {
	// Advertised is false if there are no records.
	Advertised bool
	// Servers have a scheme and a host, and are in the order to try them.
	Servers []url.URL
	// Incomplete means that some record is unusable, or past MaxServers.
	Incomplete bool
}

// LookupService finds the servers that a domain has named for its content.
func LookupService(ctx context.Context, dns SRVResolver, domain string) (Service, error) {
	records, err := dns.LookupSRV(ctx, ServicePrefix+domain)
	if err != nil {
		return Service{}, err
	}
	service := Service{Advertised: len(records) > 0}
	for _, record := range orderSRV(records, rand.IntN) {
		if record.Target == "." { // there is no such service
			continue
		}
		host, err := dnsname.NormalizeHost(record.Target)
		if err != nil || record.Port == 0 || len(service.Servers) == MaxServers {
			service.Incomplete = true
			continue
		}
		service.Servers = append(service.Servers, serverURL(host, record.Port))
	}
	return service, nil
}

func serverURL(host string, port uint16) url.URL {
	switch port {
	case 80:
		return url.URL{Scheme: "http", Host: host}
	case 443:
		return url.URL{Scheme: "https", Host: host}
	}
	return url.URL{Scheme: "https", Host: fmt.Sprintf("%s:%d", host, port)}
}

// orderSRV sorts by priority and draws by weight within one (RFC 2782). Only
// the places that can be tried are drawn.
func orderSRV(records []net.SRV, intN func(int) int) []net.SRV {
	records = slices.Clone(records)
	slices.SortStableFunc(records, func(a, b net.SRV) int {
		return cmp.Or(cmp.Compare(a.Priority, b.Priority), cmp.Compare(a.Weight, b.Weight))
	})
	for place := range min(len(records), MaxServers) {
		rest := records[place:]
		total := 0
		for _, r := range rest {
			if r.Priority == rest[0].Priority {
				total += int(r.Weight)
			}
		}
		chosen := 0
		for draw := intN(total+1) - int(rest[0].Weight); draw > 0; draw -= int(rest[chosen].Weight) {
			chosen++
		}
		winner := rest[chosen]
		copy(rest[1:], rest[:chosen])
		rest[0] = winner
	}
	return records
}
