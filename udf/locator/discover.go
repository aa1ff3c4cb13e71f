package locator

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"net"
	"net/url"
	"slices"
	"strconv"
	"strings"

	"github.com/strongname/strongname/internal/dnsname"
)

// WellKnownPath is the directory of a web server that holds the content, unless
// a TXT record names another.
const WellKnownPath = "/.well-known/srv/mmm-udf"

const (
	servicePrefix = "_mmm-udf._tcp."
	maxEndpoints  = 4
)

// An endpoint works out a base URL. That may take a DNS query, so it is put off
// until the endpoint's turn comes.
type endpoint func(context.Context) (url.URL, error)

// discover returns the endpoints of host, in the order to try them
// (draft-hallambaker-web-service-discovery).
func (f *fetch) discover(ctx context.Context, host string) []endpoint {
	service := servicePrefix + host
	records, err := f.dns.LookupSRV(ctx, service)
	switch {
	case err != nil:
		f.record("SRV "+service, "", err)
	case len(records) == 0:
		f.record("SRV "+service, "no records", nil)
	default:
		return f.advertisedEndpoints(service, orderSRV(records, rand.IntN))
	}
	return []endpoint{
		fixedEndpoint(host, WellKnownPath),
		fixedEndpoint(host, "/.well-known/mmm-udf"),
		fixedEndpoint("mmm-udf."+host, WellKnownPath),
	}
}

func fixedEndpoint(host, path string) endpoint {
	return func(context.Context) (url.URL, error) { return url.URL{Scheme: "https", Host: host, Path: path}, nil }
}

func (f *fetch) advertisedEndpoints(service string, records []net.SRV) []endpoint {
	var endpoints []endpoint
	var targets []string
	for _, record := range records {
		// This also drops ".", which says that there is no such service.
		target, err := dnsname.NormalizeHost(record.Target)
		if err != nil || record.Port == 0 || len(endpoints) == maxEndpoints {
			continue
		}
		targets = append(targets, fmt.Sprintf("%s:%d", target, record.Port))
		endpoints = append(endpoints, func(ctx context.Context) (url.URL, error) {
			params := f.parameters(ctx, service)
			maps.Copy(params, f.parameters(ctx, servicePrefix+target))
			base, err := endpointURL(target, record.Port, params)
			if err != nil {
				f.record("TXT for "+target, "", err)
			}
			return base, err
		})
	}
	f.record("SRV "+service, cmp.Or(strings.Join(targets, ", "), "no service is offered"), nil)
	return endpoints
}

// parameters returns the key=value pairs in a name's TXT records. They are only
// hints, so a failed lookup leaves the defaults to be tried.
func (f *fetch) parameters(ctx context.Context, owner string) map[string]string {
	texts, err := f.dns.LookupTXT(ctx, owner)
	if err != nil {
		f.record("TXT "+owner, "", err)
	}
	return parseParameters(texts)
}

func parseParameters(texts []string) map[string]string {
	params := map[string]string{}
	for pair := range strings.FieldsSeq(strings.Join(texts, " ")) {
		if key, value, ok := strings.Cut(pair, "="); ok {
			params[strings.ToLower(key)] = value
		}
	}
	return params
}

// endpointURL ignores "encoding": content is taken byte for byte, whatever its type.
func endpointURL(target string, port uint16, params map[string]string) (url.URL, error) {
	if versions, ok := params["version"]; ok && !includesVersion1(versions) {
		return url.URL{}, fmt.Errorf("it offers version %q, not 1.0", versions)
	}
	path, err := url.PathUnescape(cmp.Or(params["path"], WellKnownPath))
	if err != nil {
		return url.URL{}, errors.New("its path has a broken % escape")
	}
	base := url.URL{Scheme: "https", Host: target, Path: "/" + strings.Trim(path, "/")}
	switch port {
	case 80:
		base.Scheme = "http"
	case 443:
	default:
		base.Host = fmt.Sprintf("%s:%d", target, port)
	}
	return base, nil
}

// includesVersion1 accepts "1.0" and ranges such as "1.0-2.0", in either order.
func includesVersion1(versions string) bool {
	first, second, isRange := strings.Cut(versions, "-")
	if !isRange {
		second = first
	}
	a, errA := strconv.ParseFloat(first, 64)
	b, errB := strconv.ParseFloat(second, 64)
	return errA == nil && errB == nil && min(a, b) <= 1 && 1 <= max(a, b)
}

// orderSRV sorts by priority and draws by weight within one (RFC 2782). Only
// the places that can be tried are drawn.
func orderSRV(records []net.SRV, intN func(int) int) []net.SRV {
	records = slices.Clone(records)
	slices.SortStableFunc(records, func(a, b net.SRV) int {
		return cmp.Or(cmp.Compare(a.Priority, b.Priority), cmp.Compare(a.Weight, b.Weight))
	})
	for place := range min(len(records), maxEndpoints) {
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
