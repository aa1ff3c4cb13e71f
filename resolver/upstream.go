package resolver

import (
	"net/netip"

	"github.com/strongname/strongname/resolver/internal/upstream"
)

// An Upstream is a recursive resolver that queries are forwarded to.
type Upstream struct{ address upstream.Address }

// ParseUpstream reads IP, IP:PORT or [IPv6]:PORT, for UDP with TCP for large
// answers, or a URL of the scheme tcp, tls, https or quic. The last three take
// options, each after a "#": the name on the certificate or the address to dial,
// "pin=" and an ni name of the server's key, or "ca=" and a file of roots.
func ParseUpstream(text string) (Upstream, error) {
	address, err := upstream.ParseAddress(text)
	return Upstream{address}, err
}

// String returns text that [ParseUpstream] reads.
func (u Upstream) String() string { return u.address.String() }

// Label is for logs. It leaves out the options, and the path, which may hold a token.
func (u Upstream) Label() string { return u.address.Label() }

// Reaches reports whether queries sent to u would arrive at a socket of this
// host that listens on addr.
func (u Upstream) Reaches(addr netip.AddrPort) bool { return u.address.Reaches(addr) }

func checkUpstreams(upstreams []Upstream) error {
	addresses := make([]upstream.Address, len(upstreams))
	for i, u := range upstreams {
		addresses[i] = u.address
	}
	return upstream.CheckList(addresses)
}
