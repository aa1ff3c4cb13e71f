package resolver

import (
	"errors"
	"fmt"
	"io/fs"
	"net"
	"net/netip"
	"os"
	"slices"
	"strings"

	"github.com/strongname/strongname/resolver/internal/upstream/transport"
)

// An Upstream is a recursive resolver that queries are forwarded to.
type Upstream struct {
	// addr is set for UDP, and endpoint for all else.
	addr     netip.AddrPort
	endpoint transport.Endpoint
}

// ParseUpstream reads IP, IP:PORT or [IPv6]:PORT, for UDP with TCP for large
// answers, or a URL of the scheme tcp, tls, https or quic. The last three take
// options, each after a "#": the name on the certificate or the address to dial,
// "pin=" and an ni name of the server's key, or "ca=" and a file of roots.
func ParseUpstream(text string) (Upstream, error) {
	scheme, host, hasScheme := strings.Cut(text, "://")
	if !hasScheme {
		host = text
	} else if !strings.EqualFold(scheme, "udp") {
		endpoint, err := transport.ParseEndpoint(text)
		return Upstream{endpoint: endpoint}, err
	}
	if port, isLocal := strings.CutPrefix(host, "localhost"); isLocal && (port == "" || port[0] == ':') {
		host = "127.0.0.1" + port
	}
	addr, err := netip.ParseAddrPort(host)
	if err != nil {
		addr, err = netip.ParseAddrPort(net.JoinHostPort(strings.Trim(host, "[]"), "53"))
	}
	if err != nil || addr.Port() == 0 || addr.Addr().Unmap().IsUnspecified() || strings.ContainsAny(addr.Addr().Zone(), "[]:") {
		return Upstream{}, fmt.Errorf("upstream %q: write an IP address and an optional port, such as 192.0.2.53 or [2001:db8::53]:5353", text)
	}
	return Upstream{addr: netip.AddrPortFrom(addr.Addr().Unmap(), addr.Port())}, nil
}

// String returns text that [ParseUpstream] reads.
func (u Upstream) String() string {
	if u.isUDP() {
		return u.addr.String()
	}
	return u.endpoint.String()
}

// Label is for logs. It leaves out the options, and the path, which may hold a token.
func (u Upstream) Label() string {
	if u.isUDP() {
		return u.addr.String()
	}
	return u.endpoint.Label()
}

// Reaches reports whether queries sent to u would arrive at a socket of this
// host that listens on addr.
func (u Upstream) Reaches(addr netip.AddrPort) bool {
	return slices.ContainsFunc(u.addrs(), func(target netip.AddrPort) bool {
		ip := target.Addr()
		if !addr.Addr().IsUnspecified() || addr.Port() != target.Port() || addr.Addr().Is4() != ip.Is4() {
			return addr == target
		}
		local, _ := net.InterfaceAddrs() // without them, loopback is still known
		return ip.IsLoopback() || slices.ContainsFunc(local, func(a net.Addr) bool {
			network, ok := a.(*net.IPNet)
			return ok && network.IP.Equal(ip.AsSlice())
		})
	})
}

func (u Upstream) isUDP() bool { return u.addr.IsValid() }

func (u Upstream) addrs() []netip.AddrPort {
	if u.isUDP() {
		return []netip.AddrPort{u.addr}
	}
	return u.endpoint.Addrs()
}

func (u Upstream) isOnly(at func(netip.Addr) bool) bool {
	return !slices.ContainsFunc(u.addrs(), func(addr netip.AddrPort) bool { return !at(addr.Addr()) })
}

func (u Upstream) statRoots() (info fs.FileInfo) {
	if _, path, ok := strings.Cut(u.String(), "#ca="); ok { // the last option
		info, _ = os.Stat(path)
	}
	return info
}

// isPrivate is false of loopback, where the upstream is often a proxy for a public one.
func isPrivate(addr netip.Addr) bool { return addr.IsPrivate() || addr.IsLinkLocalUnicast() }

func (u Upstream) newStreamClient() (*transport.Client, error) {
	if !u.isUDP() {
		return transport.NewClient(u.endpoint)
	}
	endpoint, err := transport.ParseEndpoint("tcp://" + u.addr.String())
	if err != nil {
		return nil, err
	}
	return transport.NewClient(endpoint)
}

// checkUpstreams refuses a list in which blocking the encrypted ones would expose the queries.
func checkUpstreams(upstreams []Upstream) error {
	if slices.Contains(upstreams, Upstream{}) {
		return errors.New("an Upstream must come from ParseUpstream")
	}
	encrypted := slices.IndexFunc(upstreams, func(u Upstream) bool { return u.endpoint.Authenticated() })
	plain := slices.IndexFunc(upstreams, func(u Upstream) bool { return !u.endpoint.Authenticated() })
	if encrypted >= 0 && plain >= 0 {
		return fmt.Errorf("upstream %s is encrypted and %s is not, so queries could fall to clear text; keep one kind, and give a LAN's server its domains in a [[route]]",
			upstreams[encrypted].Label(), upstreams[plain].Label())
	}
	return nil
}
