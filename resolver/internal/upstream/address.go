package upstream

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

// An Address is where an upstream is, and how it is reached. Equal ones mean the same.
type Address struct {
	// addr is set for UDP, and endpoint for all else.
	addr     netip.AddrPort
	endpoint transport.Endpoint
}

// ParseAddress reads IP[:PORT] for UDP, or a URL for [transport.ParseEndpoint].
func ParseAddress(text string) (Address, error) {
	scheme, host, hasScheme := strings.Cut(text, "://")
	if !hasScheme {
		host = text
	} else if !strings.EqualFold(scheme, "udp") {
		endpoint, err := transport.ParseEndpoint(text)
		return Address{endpoint: endpoint}, err
	}
	if port, isLocal := strings.CutPrefix(host, "localhost"); isLocal && (port == "" || port[0] == ':') {
		host = "127.0.0.1" + port
	}
	addr, err := netip.ParseAddrPort(host)
	if err != nil {
		addr, err = netip.ParseAddrPort(net.JoinHostPort(strings.Trim(host, "[]"), "53"))
	}
	if err != nil || addr.Port() == 0 || addr.Addr().Unmap().IsUnspecified() || strings.ContainsAny(addr.Addr().Zone(), "[]:") {
		return Address{}, fmt.Errorf("upstream %q: write an IP address and an optional port, such as 192.0.2.53 or [2001:db8::53]:5353", text)
	}
	return Address{addr: netip.AddrPortFrom(addr.Addr().Unmap(), addr.Port())}, nil
}

// String returns text that [ParseAddress] reads.
func (a Address) String() string {
	if a.isUDP() {
		return a.addr.String()
	}
	return a.endpoint.String()
}

// Label is for logs. It leaves out the options, and the path, which may hold a token.
func (a Address) Label() string {
	if a.isUDP() {
		return a.addr.String()
	}
	return a.endpoint.Label()
}

// Reaches reports whether queries sent to a would arrive at a socket of this
// host that listens on addr.
func (a Address) Reaches(addr netip.AddrPort) bool {
	return slices.ContainsFunc(a.addrs(), func(target netip.AddrPort) bool {
		ip := target.Addr()
		if !addr.Addr().IsUnspecified() || addr.Port() != target.Port() || addr.Addr().Is4() != ip.Is4() {
			return addr == target
		}
		interfaces, _ := net.InterfaceAddrs() // without them, loopback is still known
		return ip.IsLoopback() || slices.ContainsFunc(interfaces, func(local net.Addr) bool {
			network, ok := local.(*net.IPNet)
			return ok && network.IP.Equal(ip.AsSlice())
		})
	})
}

// IsEncrypted reports whether replies are known to come from the upstream, unchanged.
func (a Address) IsEncrypted() bool { return a.endpoint.Authenticated() }

func (a Address) isUDP() bool { return a.addr.IsValid() }

func (a Address) addrs() []netip.AddrPort {
	if a.isUDP() {
		return []netip.AddrPort{a.addr}
	}
	return a.endpoint.Addrs()
}

func (a Address) isOnly(at func(netip.Addr) bool) bool {
	return !slices.ContainsFunc(a.addrs(), func(addr netip.AddrPort) bool { return !at(addr.Addr()) })
}

func (a Address) statRoots() (info fs.FileInfo) {
	if _, path, ok := strings.Cut(a.String(), "#ca="); ok { // the last option
		info, _ = os.Stat(path)
	}
	return info
}

// isPrivate is false of loopback, where the upstream is often a proxy for a public one.
func isPrivate(addr netip.Addr) bool { return addr.IsPrivate() || addr.IsLinkLocalUnicast() }

func (a Address) newStreamClient() (*transport.Client, error) {
	if !a.isUDP() {
		return transport.NewClient(a.endpoint)
	}
	endpoint, err := transport.ParseEndpoint("tcp://" + a.addr.String())
	if err != nil {
		return nil, err
	}
	return transport.NewClient(endpoint)
}

// CheckList refuses a list in which blocking the encrypted ones would expose the queries.
func CheckList(upstreams []Address) error {
	if slices.Contains(upstreams, Address{}) {
		return errors.New("an Upstream must come from ParseUpstream")
	}
	encrypted := slices.IndexFunc(upstreams, Address.IsEncrypted)
	plain := slices.IndexFunc(upstreams, func(a Address) bool { return !a.IsEncrypted() })
	if encrypted >= 0 && plain >= 0 {
		return fmt.Errorf("upstream %s is encrypted and %s is not, so queries could fall to clear text; keep one kind, and give a LAN's server its domains in a [[route]]",
			upstreams[encrypted].Label(), upstreams[plain].Label())
	}
	return nil
}
