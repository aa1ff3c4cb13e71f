package doctor

import (
	"fmt"
	"io/fs"
	"net/netip"
	"slices"
	"strings"

	"github.com/strongname/strongname/cmd/internal/config"
	"github.com/strongname/strongname/resolver"
)

// checkLoops follows each upstream as far as this host's files tell. The
// running server finds longer loops for itself.
func (c *hostCheck) checkLoops() {
	sin := c.sin
	if len(sin.DNS) == 0 && c.fault == Problem {
		if len(sin.Upstreams) == 0 {
			c.Found(Note, "sin is running, and its upstreams may not be those above", "give sin doctor the same --config, --dns and --upstream as sin serve")
		}
		sin.DNS = []config.ListenAddress{{Addrs: c.addrs}}
	}
	upstreams, _ := sin.ResolveUpstreams() // an error there is a finding of its own
	for _, route := range sin.Routes {
		for _, upstream := range route.Upstreams {
			upstreams = append(upstreams, upstream.Upstream)
		}
	}
	before := len(c.Report)
	for _, upstream := range upstreams {
		if slices.ContainsFunc(sin.DNSAddrs(), upstream.Reaches) {
			c.Found(Problem, fmt.Sprintf("a loop: the upstream %s is sin itself", upstream.Label()), "name another upstream")
		} else if at := slices.IndexFunc(c.sockets, func(s socket) bool { return upstream.Reaches(s.addr) }); at >= 0 {
			c.checkLocalUpstream(upstream, c.sockets[at])
		}
	}
	if len(c.Report) == before && len(upstreams) > 0 {
		c.Passed("no upstream on this host forwards back to sin")
	}
}

func (c *hostCheck) checkLocalUpstream(upstream resolver.Upstream, s socket) {
	var servers []netip.Addr
	var readsResolvConf bool
	fix := "name the real servers as sin's upstreams"
	switch s.program {
	case resolvedProgram:
		servers, readsResolvConf = c.serversIn("/run/systemd/resolve/resolv.conf"), true
		fix = "name no upstream, and sin will use the servers behind systemd-resolved; or " + fix
	case "dnsmasq":
		servers, readsResolvConf = c.dnsmasqServers(s.pid)
		fix = "give dnsmasq no-resolv and server= lines that are not sin; or " + fix
	default:
		return
	}
	if readsResolvConf {
		servers = append(servers, c.serversIn(resolvConfPath)...)
	}
	what := fmt.Sprintf("the upstream %s is %s", upstream.Label(), s.holder())
	if c.fault == Problem && slices.ContainsFunc(servers, c.isSin) {
		c.Found(Problem, fmt.Sprintf("a loop: %s, which forwards back to sin", what), fix)
	} else if readsResolvConf {
		c.Found(Note, fmt.Sprintf("%s, which will forward back in a loop once %s names sin", what, resolvConfPath), fix)
	}
}

func (c *hostCheck) serversIn(path string) []netip.Addr {
	text, _ := readText(c.root, path)
	if !strings.Contains(text, "nameserver") {
		return nil // only the C library falls back on loopback
	}
	return parseStubConfig(text).servers
}

// dnsmasqServers reads the command line and the usual configuration files.
func (c *hostCheck) dnsmasqServers(pid string) (servers []netip.Addr, readsResolvConf bool) {
	commandLine, _ := readText(c.root, "/proc/"+pid+"/cmdline")
	settings := strings.Split(strings.NewReplacer("\x00-C\x00", "\x00conf-file=", "\x00-R", "\x00no-resolv", "\x00-r\x00", "\x00resolv-file=",
		"\x00-S\x00", "\x00server=", "\x00--", "\x00").Replace(commandLine), "\x00")
	files := valuesOf("conf-file", settings)
	if len(files) == 0 {
		files, _ = fs.Glob(c.root, "etc/dnsmasq.d/*")
		files = append(files, "/etc/dnsmasq.conf")
	}
	for _, file := range files {
		text, _ := readText(c.root, file)
		for line := range strings.Lines(text) {
			settings = append(settings, strings.Join(strings.Fields(line), ""))
		}
	}
	for _, value := range valuesOf("server", settings) {
		if server, err := netip.ParseAddr(strings.TrimSuffix(value, "#53")); err == nil {
			servers = append(servers, server)
		}
	}
	if slices.Contains(settings, "no-resolv") {
		return servers, false
	}
	lists := valuesOf("resolv-file", settings)
	for _, list := range lists {
		servers = append(servers, c.serversIn(list)...)
	}
	return servers, len(lists) == 0
}

func valuesOf(key string, settings []string) (values []string) {
	for _, setting := range settings {
		if value, ok := strings.CutPrefix(setting, key+"="); ok {
			values = append(values, value)
		}
	}
	return values
}
