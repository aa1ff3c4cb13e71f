package doctor

import (
	"errors"
	"fmt"
	"io/fs"
	"net/netip"
	"slices"
	"strings"

	"github.com/strongname/strongname/internal/lazy"
	"github.com/strongname/strongname/internal/printable"
	"github.com/strongname/strongname/internal/textfile"
)

const (
	resolvConfPath = "/etc/resolv.conf"
	// glibc ignores any more (MAXNS).
	maxNameServers = 3
)

// A stubConfig is resolv.conf as glibc reads it, which is less forgiving than sin.
type stubConfig struct {
	err error
	// servers is never empty: the default is loopback.
	servers []netip.Addr
	options []string
	// ignored are the lines that were meant as settings and have no effect.
	ignored []string
	// provenance is the link's target and the comments.
	provenance string
}

var looksLikeSetting = lazy.Regexp(`(?i)^[\s\x{feff}]*(nameserver|options)\b`)

func readStubConfig(root fs.FS) stubConfig {
	text, err := readText(root, resolvConfPath)
	stub := parseStubConfig(text)
	if !errors.Is(err, fs.ErrNotExist) {
		stub.err = err
	}
	if target, err := fs.ReadLink(root, resolvConfPath[1:]); err == nil {
		stub.provenance = target // which says more than a comment copied from elsewhere
	}
	return stub
}

func parseStubConfig(text string) (stub stubConfig) {
	if decoded, err := textfile.Decode([]byte(text)); err == nil && strings.Contains(text, "\x00") {
		return stubConfig{servers: []netip.Addr{usualAddr.Addr()}, ignored: strings.SplitN(string(decoded), "\n", 2)[:1]}
	}
	for line := range strings.SplitSeq(text, "\n") {
		fields := strings.FieldsFunc(line, func(r rune) bool { return r == ' ' || r == '\t' })
		if strings.HasPrefix(line, "#") || strings.HasPrefix(line, ";") {
			stub.provenance += line
		} else if taken := len(fields) > 1 && strings.HasPrefix(line, fields[0]) && stub.applySetting(fields[0], fields[1:]); !taken && looksLikeSetting().MatchString(line) {
			stub.ignored = append(stub.ignored, line)
		}
	}
	stub.servers = stub.servers[:min(len(stub.servers), maxNameServers)]
	if len(stub.servers) == 0 {
		stub.servers = []netip.Addr{usualAddr.Addr()}
	}
	return stub
}

func (s *stubConfig) applySetting(keyword string, values []string) bool {
	switch keyword {
	case "nameserver":
		server, err := netip.ParseAddr(values[0])
		if err != nil {
			return false
		}
		s.servers = append(s.servers, server.Unmap())
	case "options":
		s.options = append(s.options, values...)
	default:
		return false
	}
	return true
}

func (s *stubConfig) has(option string) bool {
	return slices.ContainsFunc(s.options, func(word string) bool { return strings.HasPrefix(word, option) })
}

func (c *hostCheck) checkResolvConf() {
	if c.stub.err != nil {
		c.Found(c.fault, fmt.Sprintf("cannot read %s: %v", resolvConfPath, c.stub.err), "make it a file that every user can read")
		return
	}
	if len(c.stub.ignored) > 0 {
		c.Found(c.fault, fmt.Sprintf(`the C library ignores "%s" in %s`, printable.ASCII(c.stub.ignored[0], 80), resolvConfPath),
			"save it as ASCII with LF line ends; start each line with a keyword in lower case, and give a name server no port")
	}
	c.checkNameServers()
	c.checkOptions()
	c.checkWriter()
}

func (c *hostCheck) checkNameServers() {
	only := fmt.Sprintf(`make "nameserver %s" its only name server, and give sin the others as upstreams`, c.nameServer())
	switch others := slices.DeleteFunc(slices.Clone(c.stub.servers), c.isSin); len(others) {
	case 0:
		if c.fault == Problem {
			c.Passed("%s names only sin", resolvConfPath)
		}
	case len(c.stub.servers):
		c.Found(c.fault, fmt.Sprintf("%s names %s, not sin", resolvConfPath, others[0]), only)
	default:
		c.Found(c.fault, fmt.Sprintf("%s also names %s, which programs will ask for a name that sin refuses", resolvConfPath, others[0]), only)
	}
}

func (c *hostCheck) checkOptions() {
	const fix = `add "options edns0 trust-ad" to it`
	remote := slices.IndexFunc(c.stub.servers, func(server netip.Addr) bool { return !server.IsLoopback() && !c.isSin(server) })
	switch {
	case c.stub.has("trust-ad") && remote >= 0:
		c.Found(c.fault, fmt.Sprintf("with trust-ad, programs believe an AD bit from %s that anyone on the path can set", c.stub.servers[remote]),
			"remove that name server from "+resolvConfPath)
	case !c.stub.has("trust-ad") && remote >= 0:
		c.Found(c.fault, resolvConfPath+" lacks trust-ad, which DANE and SSHFP clients need", "once it names only sin, "+fix)
	case !c.stub.has("trust-ad"):
		c.Found(c.fault, resolvConfPath+" lacks trust-ad, so glibc hides the AD bit, and DANE and SSHFP clients ignore a policy's records", fix)
	case !c.stub.has("edns0"):
		c.Found(Note, resolvConfPath+" lacks edns0, without which OpenSSH does not ask for authenticated SSHFP records", fix)
	default:
		c.Passed("%s has edns0 and trust-ad", resolvConfPath)
	}
}

// writers are known by the link's target, or by the comment that they leave.
var writers = []struct{ mark, name, fix string }{
	{"systemd/resolv", "systemd-resolved", "make it a link to a file of your own, as docs/guides/resolver.md says"},
	{"NetworkManager", "NetworkManager", "make it a link to a file of your own, which NetworkManager leaves alone, as docs/guides/resolver.md says"},
	{"resolvconf", "resolvconf", "make it a link to a file of your own, as docs/guides/resolver.md says"},
	{"dhcpcd", "dhcpcd", `add "nohook resolv.conf" to dhcpcd.conf`},
	{"netconfig", "netconfig", `set NETCONFIG_DNS_POLICY="" in /etc/sysconfig/network/config`},
}

func (c *hostCheck) checkWriter() {
	for _, writer := range writers {
		if strings.Contains(c.stub.provenance, writer.mark) {
			c.Found(Note, fmt.Sprintf("%s writes %s, and will undo changes to it", writer.name, resolvConfPath), writer.fix)
			return
		}
	}
}
