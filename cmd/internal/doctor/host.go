package doctor

import (
	"io/fs"
	"net/netip"
	"slices"
	"strings"

	"github.com/strongname/strongname/cmd/internal/config"
	"github.com/strongname/strongname/internal/textfile"
	"github.com/strongname/strongname/resolver"
)

const (
	// Stub resolvers can ask no other port.
	dnsPort = 53
	// A larger file is reported as not checked, and not read into memory.
	maxHostFileSize = 16 << 20
)

var usualAddr = netip.MustParseAddrPort("127.0.0.1:53")

// A hostCheck looks for the ways by which a program's lookup could miss sin.
type hostCheck struct {
	Report
	root    fs.FS
	sin     config.Config
	sockets []socket
	stub    stubConfig
	// addrs are where sin serves port 53, or else where it would.
	addrs []netip.AddrPort
	// fault is Note on a host that is not meant to use sin.
	fault Level
}

// CheckHost reads a Linux host's etc, run and proc under root. It sends no query.
func CheckHost(root fs.FS, sin config.Config) Report {
	c := &hostCheck{root: root, sin: sin, fault: Problem}
	var err error
	if c.sockets, err = readSockets(root); err != nil {
		c.Found(Note, "cannot tell who holds port 53: "+err.Error(), "mount /proc")
	}
	c.stub = readStubConfig(root)
	c.addrs = c.servedAddrs()
	if len(c.addrs) == 0 {
		if len(sin.DNS) == 0 && sin.ServesMail() {
			return nil
		}
		c.addrs, c.fault = []netip.AddrPort{usualAddr}, Note
		c.Found(Note, "sin does not serve port 53, so this host's programs do not use it; the next notes say what a switch would need",
			`set dns = ["127.0.0.1:53"] or --dns 127.0.0.1:53, as docs/guides/resolver.md says`)
	}
	if err == nil {
		c.checkPort()
	}
	c.checkResolvConf()
	c.checkNSSwitch()
	c.checkLoops()
	return c.Report
}

// servedAddrs goes by the running server if the settings name no address.
func (c *hostCheck) servedAddrs() (addrs []netip.AddrPort) {
	if len(c.sin.DNS) > 0 {
		return slices.DeleteFunc(c.sin.DNSAddrs(), func(addr netip.AddrPort) bool { return addr.Port() != dnsPort })
	}
	for _, s := range c.sockets {
		if s.isSin() {
			addrs = append(addrs, s.addr)
		}
	}
	return addrs
}

// isSin reports whether a name server's address leads to sin.
func (c *hostCheck) isSin(server netip.Addr) bool {
	if server.IsUnspecified() { // which the kernel takes for loopback
		server = usualAddr.Addr()
	}
	if slices.ContainsFunc(c.sockets, func(s socket) bool { return s.program == resolvedProgram && s.addr.Addr() == server }) {
		return false
	}
	upstream, err := resolver.ParseUpstream(server.String())
	return err == nil && slices.ContainsFunc(c.addrs, upstream.Reaches)
}

// nameServer is what resolv.conf should name.
func (c *hostCheck) nameServer() netip.Addr {
	switch addr := c.addrs[0].Addr(); {
	case c.isSin(usualAddr.Addr()):
		return usualAddr.Addr()
	case addr.IsUnspecified():
		return netip.IPv6Loopback()
	default:
		return addr
	}
}

// readText does not mend byte-order marks or line ends, because the C library does not.
func readText(root fs.FS, path string) (string, error) {
	file, err := root.Open(strings.TrimPrefix(path, "/"))
	if err != nil {
		return "", err
	}
	defer file.Close()
	text, err := textfile.ReadAtMost(file, path, maxHostFileSize)
	return string(text), err
}
