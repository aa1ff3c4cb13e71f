package locator

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"net/url"
	"strconv"
	"strings"

	"github.com/strongname/strongname/internal/web"
)

// WellKnownPath is the directory of a web server that holds the content, unless
// a TXT record names another.
const WellKnownPath = "/.well-known/srv/mmm-udf"

// An endpoint is one place where the content may be.
type endpoint struct {
	// locate works out the base URL. That may take a DNS query, so it is put off
	// until the endpoint's turn comes.
	locate func(context.Context) (url.URL, error)
	// guessed means that no record names its host, which so need not exist.
	guessed bool
}

// discover returns the endpoints of host, in the order to try them
// (draft-hallambaker-web-service-discovery).
func (f *fetch) discover(ctx context.Context, host string) []endpoint {
	action := "SRV " + web.ServicePrefix + host
	service, err := web.LookupService(ctx, f.dns, host)
	if !service.Advertised {
		f.record(action, "no records", err)
		f.noteTemporary(action, err)
		return []endpoint{
			guessedEndpoint(host, WellKnownPath),
			guessedEndpoint(host, "/.well-known/mmm-udf"),
			guessedEndpoint("mmm-udf."+host, WellKnownPath),
		}
	}
	var endpoints []endpoint
	var targets []string
	for _, server := range service.Servers {
		endpoints, targets = append(endpoints, f.advertisedEndpoint(host, server)), append(targets, server.Host)
	}
	f.record(action, cmp.Or(strings.Join(targets, ", "), "no service is offered"), nil)
	if service.Incomplete {
		f.noteTemporary(action, fmt.Errorf("it has targets that are unusable, or more than the %d that are tried", web.MaxServers))
	}
	return endpoints
}

func guessedEndpoint(host, path string) endpoint {
	base := url.URL{Scheme: "https", Host: host, Path: path}
	return endpoint{guessed: true, locate: func(context.Context) (url.URL, error) { return base, nil }}
}

func (f *fetch) advertisedEndpoint(host string, server url.URL) endpoint {
	return endpoint{locate: func(ctx context.Context) (url.URL, error) {
		params := f.parameters(ctx, host)
		maps.Copy(params, f.parameters(ctx, server.Hostname()))
		base, err := endpointURL(server, params)
		if err != nil {
			f.record("TXT for "+server.Hostname(), "", err)
		}
		return base, err
	}}
}

// parameters returns the key=value pairs in a host's TXT records. After a failed
// lookup the defaults are tried, though the content may be at another path.
func (f *fetch) parameters(ctx context.Context, host string) map[string]string {
	owner := web.ServicePrefix + host
	texts, err := f.dns.LookupTXT(ctx, owner)
	if err != nil {
		f.record("TXT "+owner, "", err)
		f.noteTemporary("TXT "+owner, err)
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
func endpointURL(server url.URL, params map[string]string) (url.URL, error) {
	if versions, ok := params["version"]; ok && !includesVersion1(versions) {
		return url.URL{}, fmt.Errorf("it offers version %q, not 1.0", versions)
	}
	path, err := url.PathUnescape(cmp.Or(params["path"], WellKnownPath))
	if err != nil {
		return url.URL{}, errors.New("its path has a broken % escape")
	}
	server.Path = "/" + strings.Trim(path, "/")
	return server, nil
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
