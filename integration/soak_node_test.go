//go:build peers && linux

package integration

import (
	"fmt"
	"strings"
	"syscall"
	"testing"
	"time"

	. "github.com/strongname/strongname/internal/testkit"
)

const (
	smtpPort, dnsPort, lmtpPort, milterPort, metricsPort = 25, 53, 2424, 8891, 9153

	soakRefresh = 2 * time.Second
	diskSize    = "size=1g"
)

// A soakNode is one "sin serve" with every service, and a file system of its own for its state.
type soakNode struct {
	*process
	index            int
	name, dir, state string
	upstreams        []string // the choices, of which a reload takes the next
	reloads          int
}

func startSoakNode(t testing.TB, index int, upstreamCA string) *soakNode {
	n := &soakNode{process: &process{t: t}, index: index, name: string(rune('a' + index)), dir: t.TempDir(), state: t.TempDir(), upstreams: []string{
		fmt.Sprintf("'%s', '%s'", nsdAddr, unboundAddr),
		fmt.Sprintf("'tcp://%s', 'tcp://%s'", nsdAddr, unboundAddr),
		fmt.Sprintf("'tls://%s#dns.test#ca=%s'", soakTLSAddr, upstreamCA),
	}}
	NoError(t, syscall.Mount("tmpfs", n.state, "tmpfs", 0, diskSize))
	t.Cleanup(func() { NoError(t, syscall.Unmount(n.state, syscall.MNT_DETACH)) })
	n.process = start(t, sinBinary, "serve", "--config", n.configure(""))
	n.awaitServices()
	return n
}

func (n *soakNode) addr(port int) string { return fmt.Sprintf("127.0.0.%d:%d", 1+n.index, port) }

func (n *soakNode) awaitServices() {
	for _, port := range []int{dnsPort, lmtpPort, milterPort} {
		n.awaitPort(n.addr(port))
	}
}

// configure writes the config file. The cache is small, so that it is full from the start.
func (n *soakNode) configure(extra string) (file string) {
	return writeFile(n.t, n.dir, "sin.toml", `%s
upstream = [%s]
state = %q
dns = [%q]
lmtp = %q
milter = %q
metrics = %q
log_format = "json"
allow_private = true
refresh_seconds = %.0f
cache_mb = 1
mail.hostname = "reload%d.home.test"
redis.url = "redis://%s/0"
`, extra, n.upstreams[n.reloads%len(n.upstreams)], n.state, n.addr(dnsPort), n.addr(lmtpPort), n.addr(milterPort), n.addr(metricsPort),
		soakRefresh.Seconds(), n.reloads, soakRedisAddr)
}

// reload has the node refuse a bad file, and then take one with other upstreams and mail settings.
func (n *soakNode) reload() {
	n.reloads++
	for _, step := range [][2]string{{"no_such_key = 1", "the old settings stay in force"}, {"", "reloaded the settings"}} {
		before := len(n.log())
		n.configure(step[0])
		NoError(n.t, n.cmd.Process.Signal(syscall.SIGHUP))
		n.await("it logs "+step[1], func() bool { return strings.Contains(n.log()[before:], step[1]) })
	}
}

// remount tries until no write is in the way.
func (n *soakNode) remount(flags uintptr, options func() string) {
	Eventually(n.t, "the state directory is remounted", func() bool {
		return syscall.Mount("", n.state, "", syscall.MS_REMOUNT|flags, options()) == nil
	})
}

func (n *soakNode) fillDisk() {
	n.remount(0, func() string {
		var disk syscall.Statfs_t
		NoError(n.t, syscall.Statfs(n.state, &disk))
		return fmt.Sprintf("nr_blocks=%d", disk.Blocks-disk.Bfree)
	})
}

func (n *soakNode) makeDiskReadOnly() { n.remount(syscall.MS_RDONLY, func() string { return "" }) }
func (n *soakNode) restoreDisk()      { n.remount(0, func() string { return diskSize }) }

func (n *soakNode) startAgain() {
	n.restart()
	n.awaitServices()
}
