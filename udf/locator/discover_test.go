package locator

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"net/url"
	"strings"
	"testing"
)

// TableDNS answers from maps. Every host is at 127.0.0.1, unless NoHosts is set.
type TableDNS struct {
	SRV     map[string][]net.SRV
	TXT     map[string][]string
	NoHosts bool
}

func (d TableDNS) LookupSRV(_ context.Context, name string) ([]net.SRV, error) {
	if strings.Contains(name, "broken") {
		return nil, errors.New("SERVFAIL")
	}
	return d.SRV[name], nil
}

func (d TableDNS) LookupTXT(_ context.Context, name string) ([]string, error) {
	return d.TXT[name], nil
}

func (d TableDNS) LookupIP(context.Context, string) ([]netip.Addr, error) {
	if d.NoHosts {
		return nil, nil
	}
	return []netip.Addr{netip.MustParseAddr("127.0.0.1")}, nil
}

func TestDiscovery(t *testing.T) {
	f := &fetch{dns: TableDNS{
		SRV: map[string][]net.SRV{
			"_mmm-udf._tcp.a.test": {
				{Target: "Third.test.", Port: 8443, Priority: 3}, {Target: "first.test.", Port: 443, Priority: 1},
				{Target: "second.test.", Port: 80, Priority: 2}, {Target: "newer.test.", Port: 443, Priority: 4},
				{Target: "too-many.test.", Port: 443, Priority: 5},
			},
			"_mmm-udf._tcp.none.test": {{Target: "."}, {Target: "a/b@c.test.", Port: 443}},
		},
		TXT: map[string][]string{
			"_mmm-udf._tcp.a.test":      {"path=/service version=2.0-1.0"},
			"_mmm-udf._tcp.second.test": {"encoding=a/b", "PATH=own/"},
			"_mmm-udf._tcp.third.test":  {"path=@evil.test/?q#f"},
			"_mmm-udf._tcp.newer.test":  {"version=2.0-3.0"},
		},
	}}
	wellKnown := "https://%[1]s/.well-known/srv/mmm-udf https://%[1]s/.well-known/mmm-udf https://mmm-udf.%[1]s/.well-known/srv/mmm-udf"
	for host, want := range map[string]string{
		"a.test":      "https://first.test/service http://second.test/own https://third.test:8443/@evil.test/%3Fq%23f",
		"none.test":   "",
		"plain.test":  fmt.Sprintf(wellKnown, "plain.test"),
		"broken.test": fmt.Sprintf(wellKnown, "broken.test"),
	} {
		var got []string
		for _, endpoint := range f.discover(t.Context(), host) {
			if base, err := endpoint.locate(t.Context()); err == nil {
				got = append(got, base.String())
			}
		}
		if strings.Join(got, " ") != want {
			t.Errorf("%s: got %v, want %s", host, got, want)
		}
	}
}

func FuzzTXTCannotChangeTheHost(f *testing.F) {
	f.Add("path=/a%20b version=1.0-2.0")
	f.Add("path=//evil.test/../..")
	f.Fuzz(func(t *testing.T, text string) {
		base, err := endpointURL(url.URL{Scheme: "https", Host: "host.test"}, parseParameters([]string{text}))
		if err != nil {
			return
		}
		location := base.JoinPath("ID").String()
		if parsed, err := url.Parse(location); err != nil || parsed.Host != "host.test" || !strings.HasSuffix(parsed.Path, "/ID") {
			t.Errorf("%q leads to %q (%v)", text, location, err)
		}
	})
}
