package doctor

import (
	"errors"
	"fmt"
	"io/fs"
	"slices"
	"strings"

	"github.com/strongname/strongname/internal/lazy"
)

const (
	nsswitchPath   = "/etc/nsswitch.conf"
	resolvedSocket = "run/systemd/resolve/io.systemd.Resolve"
)

var (
	hostsLine = lazy.Regexp(`(?m)^[ \t]*hosts[ \t]*:([^#\n]*)`)
	// A source, and the actions that follow it.
	hostsSource  = lazy.Regexp(`([^\s\[\]]+)\s*(\[[^\]]*\])?`)
	stopsOnAMiss = lazy.Regexp(`(?i)([\[\s]NOTFOUND|!\s*(UNAVAIL|TRYAGAIN|SUCCESS))\s*=\s*return`)
)

// The minimal forms of mdns are left out, since they look only at .local.
var networkSources = []string{"resolve", "mdns", "mdns4", "mdns6", "wins", "nis", "nisplus", "ldap", "sss", "lwres"}

// checkNSSwitch looks for a source that hides sin, or answers what sin has refused.
func (c *hostCheck) checkNSSwitch() {
	text, err := readText(c.root, nsswitchPath)
	if err != nil && !errors.Is(err, fs.ErrNotExist) { // without it, glibc and musl use DNS
		c.Found(Note, fmt.Sprintf("%s was not checked: %v", nsswitchPath, err), "make it a file that every user can read")
		return
	}
	lines := hostsLine().FindAllStringSubmatch(text, -1)
	if len(lines) == 0 {
		c.Passed("%s leaves host lookups at the default, which uses DNS", nsswitchPath)
		return
	}
	sources := hostsSource().FindAllStringSubmatch(lines[len(lines)-1][1], -1)
	level, fault, kept, reachesDNS := c.fault, "", []string{}, false
	for _, source := range sources {
		name, actions := source[1], source[2]
		switch {
		case name == "resolve" && !c.resolvedIsRunning():
			if fault == "" {
				level, fault = Note, "has resolve, which will take lookups past sin whenever systemd-resolved runs"
			}
		case slices.Contains(networkSources, name) && reachesDNS:
			level, fault = c.fault, fmt.Sprintf("has %s after dns, which can answer a name that sin refuses", name)
		case slices.Contains(networkSources, name):
			level, fault = c.fault, fmt.Sprintf("has %s before dns, so programs get answers without asking sin", name)
		case !reachesDNS && name != "dns" && !strings.HasSuffix(name, "_minimal") && stopsOnAMiss().MatchString(actions):
			level, fault, kept = c.fault, fmt.Sprintf("stops at %s, before dns", name), append(kept, name)
		default:
			reachesDNS, kept = reachesDNS || name == "dns", append(kept, strings.TrimSpace(name+" "+actions))
		}
	}
	if !reachesDNS {
		level, fault, kept = c.fault, "lacks dns, so programs never ask sin", append(kept, "dns")
	}
	if fault == "" {
		c.Passed("%s sends host lookups to DNS", nsswitchPath)
		return
	}
	c.Found(level, fmt.Sprintf("the hosts line of %s %s", nsswitchPath, fault), fmt.Sprintf(`make it "hosts: %s"`, strings.Join(kept, " ")))
}

func (c *hostCheck) resolvedIsRunning() bool {
	_, err := fs.Stat(c.root, resolvedSocket)
	return err == nil || slices.ContainsFunc(c.sockets, func(s socket) bool { return s.program == resolvedProgram })
}
