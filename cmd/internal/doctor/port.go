package doctor

import (
	"fmt"
	"net/netip"
	"slices"
)

func (c *hostCheck) checkPort() {
	for _, addr := range c.addrs {
		holders := slices.DeleteFunc(slices.Clone(c.sockets), func(s socket) bool {
			return !s.overlaps(addr) || s.isSin() && s.addr != addr
		})
		for _, s := range holders {
			switch {
			case s.isSin():
				c.Passed("%s is held by %s", addr, s.holder())
			case s.program == "":
				c.Found(Note, fmt.Sprintf("%s is held by %s, which may be sin", s.addr, s.holder()), "run sin doctor as root")
			default:
				c.Found(c.fault, fmt.Sprintf("%s holds %s, so sin cannot listen on %s", s.holder(), s.addr, addr), howToFree(s))
			}
		}
		if len(holders) == 0 {
			c.reportFree(addr)
		}
	}
	for _, s := range c.sockets {
		if !slices.ContainsFunc(c.addrs, s.overlaps) {
			c.Passed("%s holds %s, which is not in the way", s.holder(), s.addr)
		}
	}
}

func (c *hostCheck) reportFree(addr netip.AddrPort) {
	if c.isSin(c.stub.servers[0]) && !slices.ContainsFunc(c.sockets, func(s socket) bool { return slices.ContainsFunc(c.addrs, s.overlaps) }) {
		c.Found(c.fault, fmt.Sprintf("resolv.conf points at this host, and nothing listens on %s", addr), "start sin serve, as root or with CAP_NET_BIND_SERVICE")
	} else {
		c.Passed("%s is free", addr)
	}
}

func howToFree(s socket) string {
	switch s.program {
	case resolvedProgram:
		return "set DNSStubListener=no under [Resolve] in /etc/systemd/resolved.conf and restart systemd-resolved,\nor have sin listen on 127.0.0.1:53 and other single addresses"
	case "dnsmasq":
		return "set port=0 in dnsmasq's configuration to keep only its DHCP, or bind-interfaces and except-interface=lo to keep it\nfor the LAN; if NetworkManager started it, remove dns=dnsmasq from NetworkManager.conf"
	case "unbound":
		return `stop it, or set "port: 5335" in unbound.conf and make 127.0.0.1:5335 sin's upstream`
	case "named":
		return `stop it, or set "listen-on port 5335" in named.conf and make 127.0.0.1:5335 sin's upstream`
	default:
		return "stop it or move it to another port, or give sin another address with --dns, such as 127.0.0.2:53"
	}
}
