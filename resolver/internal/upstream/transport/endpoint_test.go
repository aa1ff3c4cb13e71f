package transport

import (
	"fmt"
	"strings"
	"testing"

	. "github.com/strongname/strongname/internal/testkit"
)

const samplePin = "ni:///sha-256;f4OxZX_x_FO5LcGBSKHWXfwtSx-j1ncoSt3SABJtkGk"

var spellings = map[string]string{
	"tcp://192.0.2.53":                            "tcp://192.0.2.53:53",
	"tcp://localhost:5353":                        "tcp://127.0.0.1:5353",
	"tcp://[fe80::1%eth0.7]:53":                   "tcp://[fe80::1%eth0.7]:53",
	" TLS://[::ffff:192.0.2.53]/\r\n":             "tls://192.0.2.53:853",
	"tls://2001:db8::53":                          "tls://[2001:db8::53]:853",
	"tls://192.0.2.53:8853#DNS.Example.":          "tls://dns.example:8853#192.0.2.53",
	"tls://dns.example#192.0.2.53#192.0.2.53":     "tls://dns.example:853#192.0.2.53",
	"quic://dns.example#[2001:db8::53]:784#::1":   "quic://dns.example:853#[2001:db8::53]:784#::1",
	"quic://bücher.example#192.0.2.53":            "quic://xn--bcher-kva.example:853#192.0.2.53",
	"tls://localhost":                             "tls://localhost:853#127.0.0.1",
	"https://192.0.2.53":                          "https://192.0.2.53:443/dns-query",
	"https://dns.example/#192.0.2.53":             "https://dns.example:443/#192.0.2.53",
	"https://dns.example/q{?dns}#192.0.2.53":      "https://dns.example:443/q#192.0.2.53",
	"https://dns.example/a%2Fb?id=1&x#192.0.2.53": "https://dns.example:443/a%2Fb?id=1&x#192.0.2.53",
	`tls://192.0.2.53#CA=C:\My CAs\a=b.pem`:       `tls://192.0.2.53:853#ca=C:\My CAs\a=b.pem`,
	"tls://192.0.2.53#ca=ca.pem#pin=" + samplePin: "tls://192.0.2.53:853#pin=" + samplePin + "#ca=ca.pem",
}

func TestSpellingsOfOneEndpointAreEqual(t *testing.T) {
	for text, want := range spellings {
		e, err := ParseEndpoint(text)
		NoError(t, err)
		Equal(t, text, e.String(), want)
		Equal(t, text, e, Must(ParseEndpoint(want)))
		Equal(t, text+" is authenticated", e.Authenticated(), !strings.HasPrefix(text, "tcp"))
	}
}

func TestEndpointTellsItsAddressesAndKeepsItsPathOutOfLogs(t *testing.T) {
	e := Must(ParseEndpoint("https://dns.example/secret#192.0.2.53#[2001:db8::53]:8443#ca=/etc/ca.pem"))
	Equal(t, "addresses", fmt.Sprint(e.Addrs()), "[192.0.2.53:443 [2001:db8::53]:8443]")
	Equal(t, "label", e.Label(), "https://dns.example:443")

	var none Endpoint
	Equal(t, "the zero value", none.Authenticated() || len(none.Addrs()) > 0, false)
	_, err := NewClient(none)
	ErrorContains(t, err, "ParseEndpoint")
}

func TestBadEndpointsAreExplained(t *testing.T) {
	for text, want := range map[string]string{
		"":                                                        "must start with",
		"http://192.0.2.53/dns-query":                             "must start with",
		"tcp://dns.example":                                       "write an IP address",
		"tcp://192.0.2.53#pin=" + samplePin:                       "clear text",
		"tls://dns.example":                                       "as in tls://dns.example:853#192.0.2.53",
		"tls://":                                                  "neither an IP address nor a host name",
		"tls://192.0.2.300":                                       "neither an IP address nor a host name",
		"tls://192.0.2.53#":                                       "neither an IP address nor a host name",
		"tls://0.0.0.0":                                           "not a server's address",
		"tls://192.0.2.53:0":                                      "not a port",
		"tls://192.0.2.53:65536":                                  "not a port",
		"tls://192.0.2.53@853#dns.example":                        "HOST:PORT",
		"tls://192.0.2.53#dns.example:8853":                       "the port goes before",
		"tls://192.0.2.53#192.0.2.54":                             "need the server's name",
		"tls://a.example#b.example":                               "two names",
		"tls://192.0.2.53?pin=" + samplePin:                       `starts with "#"`,
		"https://192.0.2.53/q?pin=" + samplePin:                   `starts with "#"`,
		"https://192.0.2.53/q?ca=ca.pem":                          `starts with "#"`,
		"https://192.0.2.53/a b":                                  "a URL cannot",
		"tls://192.0.2.53#insecure=1":                             "unknown option",
		"tls://192.0.2.53#ca=":                                    "one file",
		"tls://192.0.2.53#ca=a#ca=b":                              "one file",
		"tls://192.0.2.53#pin=":                                   "the pin",
		"tls://192.0.2.53#pin=ni:///sha-256":                      "quote the upstream",
		"tls://192.0.2.53#pin=ni:///sha-256-32;f4OxZQ":            "truncated",
		"tls://192.0.2.53" + strings.Repeat("#pin="+samplePin, 9): "more than 8 pins",
		"tls://a#::1#::2#::3#::4#::5#::6#::7#::8#::9":             "more than 8 addresses",
		"https://192.0.2.53/" + strings.Repeat("a", 1<<20):        "longer than",
	} {
		_, err := ParseEndpoint(text)
		ErrorContains(t, err, want)
	}
}

func FuzzParseEndpoint(f *testing.F) {
	for text := range spellings {
		f.Add(text)
	}
	f.Fuzz(func(t *testing.T, text string) {
		e, err := ParseEndpoint(text)
		if err != nil {
			return
		}
		again, err := ParseEndpoint(e.String())
		NoError(t, err)
		Equal(t, "read again", again, e)
		Equal(t, "has an address", len(e.Addrs()) > 0, true)
		Equal(t, "clear text", !e.Authenticated(), strings.HasPrefix(strings.ToLower(strings.TrimSpace(text)), "tcp:"))
	})
}
