package resolver

import (
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strings"
)

// An Upstream is a recursive resolver that queries are forwarded to.
type Upstream struct {
	addr    netip.AddrPort
	tcpOnly bool
}

// ParseUpstream reads IP, IP:PORT or [IPv6]:PORT. With "tcp://" before it the
// upstream is asked over TCP alone; otherwise over UDP, and TCP for large answers.
func ParseUpstream(text string) (Upstream, error) {
	scheme, host, hasScheme := strings.Cut(text, "://")
	if !hasScheme {
		scheme, host = "udp", text
	}
	scheme = strings.ToLower(scheme)
	if scheme != "udp" && scheme != "tcp" {
		return Upstream{}, fmt.Errorf("upstream %q: only plain DNS is supported; write IP:PORT or tcp://IP:PORT", text)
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
	return Upstream{netip.AddrPortFrom(addr.Addr().Unmap(), addr.Port()), scheme == "tcp"}, nil
}

// String returns text that [ParseUpstream] reads.
func (u Upstream) String() string {
	if u.tcpOnly {
		return "tcp://" + u.addr.String()
	}
	return u.addr.String()
}

// Reaches reports whether queries sent to u would arrive at a socket of this
// host that listens on addr.
func (u Upstream) Reaches(addr netip.AddrPort) bool {
	ip := u.addr.Addr()
	if !addr.Addr().IsUnspecified() || addr.Port() != u.addr.Port() || addr.Addr().Is4() != ip.Is4() {
		return addr == u.addr
	}
	local, _ := net.InterfaceAddrs() // without them, loopback is still known
	return ip.IsLoopback() || slices.ContainsFunc(local, func(a net.Addr) bool {
		network, ok := a.(*net.IPNet)
		return ok && network.IP.Equal(ip.AsSlice())
	})
}
