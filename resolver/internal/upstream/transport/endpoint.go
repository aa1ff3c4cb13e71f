// Package transport asks DNS questions over streams: TCP (RFC 7766), TLS
// (RFC 7858), HTTP/2 (RFC 8484) and QUIC (RFC 9250).
//
// [ParseEndpoint] reads where a server is and how to recognise it, and
// [NewClient] keeps one connection to it. Nothing here looks up a name, follows
// a redirect, uses a proxy or changes to another protocol.
package transport

import (
	"fmt"
	"net/netip"

	"github.com/strongname/strongname/internal/printable"
)

// An Endpoint is a server and the way to reach it. Endpoints that are equal
// mean the same. The zero value is none.
type Endpoint struct {
	scheme      scheme
	text, label string
}

// ParseEndpoint reads SCHEME://HOST[:PORT][/PATH][#OPTION]..., and opens no file.
// The schemes are tcp, tls, https and quic; all but tcp take these options:
//
//	#IP[:PORT]    where to connect, if HOST is a name; repeatable
//	#NAME         the name on the certificate, if HOST is an address
//	#pin=ni:///…  the server's key, in place of the public CAs; repeatable
//	#ca=FILE      the roots to trust, in place of the public CAs
func ParseEndpoint(text string) (Endpoint, error) {
	t, err := parseTarget(text)
	if err != nil {
		return Endpoint{}, fmt.Errorf(`upstream "%s": %w`, printable.ASCII(text, 200), err)
	}
	return Endpoint{t.scheme, t.String(), t.origin()}, nil
}

// String returns text that [ParseEndpoint] reads.
func (e Endpoint) String() string { return e.text }

// Label names the server in logs and to clients. It leaves out the options,
// and the path, in which some providers put an account's token.
func (e Endpoint) Label() string { return e.label }

// Authenticated reports whether replies are known to come from the server, unchanged.
func (e Endpoint) Authenticated() bool { return e.scheme.encrypted() }

// Addrs returns every address that a client may dial.
func (e Endpoint) Addrs() []netip.AddrPort {
	t, _ := parseTarget(e.text) // only the zero value fails, and it has none
	return t.addrs
}

type scheme string

const (
	schemeTCP   scheme = "tcp"
	schemeTLS   scheme = "tls"
	schemeHTTPS scheme = "https"
	schemeQUIC  scheme = "quic"
)

var defaultPorts = map[scheme]uint16{schemeTCP: 53, schemeTLS: 853, schemeHTTPS: 443, schemeQUIC: 853}

func (s scheme) encrypted() bool { return s == schemeTLS || s == schemeHTTPS || s == schemeQUIC }
