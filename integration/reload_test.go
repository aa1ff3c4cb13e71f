//go:build peers && linux

package integration

import (
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/miekg/dns"

	. "github.com/strongname/strongname/internal/testkit"
)

// A daemon is sin with a config file that the test rewrites.
type daemon struct {
	*process
	dir, file string
}

func startDaemon(t *testing.T, settings string) daemon {
	t.Helper()
	d := daemon{dir: t.TempDir()}
	d.file = writeFile(t, d.dir, "sin.toml", "state = 'state'\n%s", settings)
	d.process = start(t, sinBinary, "serve", "--config", d.file).awaitLog("serving ")
	return d
}

// reload returns what was logged.
func (d daemon) reload(settings string) (logged string) {
	d.t.Helper()
	before := len(d.log())
	writeFile(d.t, d.dir, "sin.toml", "state = 'state'\n%s", settings)
	NoError(d.t, d.cmd.Process.Signal(syscall.SIGHUP))
	d.await("it has reloaded", func() bool {
		logged = d.log()[before:]
		return strings.Contains(logged, "reload")
	})
	return logged
}

func awaitOutcome(t *testing.T, want string, args ...string) {
	t.Helper()
	Eventually(t, fmt.Sprint(args, " gives ", want), func() bool { return outcome(dig(t, args...)) == want })
}

const viaNSD = "upstream = ['" + nsdAddr + "']\n"

func TestSIGHUPDropsNoQueryAndABadFileChangesNothing(t *testing.T) {
	w := newWorld(t)
	NoError(t, w.Zone.Add("*.bench.example. 3600 A 192.0.2.1", "*.bench.example. 3600 A 192.0.2.2"))
	startNSD(t, w.Zone.Text())
	sin := startDaemon(t, viaNSD)

	var loading sync.WaitGroup
	loading.Go(func() {
		Equal(t, "answers", len(pace(t, newQueries("bench.example", 500), 2000, 2000)), 2000)
	})
	for i := range 20 {
		Contains(t, sin.reload([]string{"upstream = ['tcp://" + nsdAddr + "']\ncache_mb = 1", viaNSD}[i%2]), "reloaded the settings")
		time.Sleep(40 * time.Millisecond)
	}
	loading.Wait()

	for settings, why := range map[string]string{
		"upstrem = []":                             "unknown key",
		"upstream = ['" + sinAddr + "']":           "would loop",
		viaNSD + "dns = ['" + nsdAddr + "']":       "would loop",
		viaNSD + "dns = ['192.0.2.99:53']":         "not an address of this host",
		viaNSD + "dns = [':5300']":                 "needs a restart",
		viaNSD + "hosts = 'absent'":                "absent",
		"upstream = ['tls://127.0.0.1#ca=absent']": "absent",
	} {
		Contains(t, sin.reload(settings), "the old settings stay in force", why)
		Contains(t, dig(t, "a.bench.example"), "192.0.2.1")
	}
	Contains(t, sin.reload(viaNSD+"strict = true\ndns = ['127.0.0.2:5300']"), "need a restart", "strict", "listen=[127.0.0.2:5300]")
	Contains(t, dig(t, "@127.0.0.2", "a.bench.example"), "192.0.2.1")
	Equal(t, "exit status", sin.stop(syscall.SIGTERM), 0)
}

func TestSIGHUPGivesTheMailServicesTheirNewSettingsAndCutsNoSession(t *testing.T) {
	w := newMailWorld(t)
	to := "a@right.test." + w.pinned("right.test", "mx.right.test")
	w.start(t)
	const services = viaNSD + "allow_private = true\nlmtp = '127.0.0.1:2424'\nmilter = '127.0.0.1:8891'\n"
	sin := startDaemon(t, services+"mail.hostname = 'old.test'")
	sin.awaitLog("serving milter")
	startPostfix(t)
	open := Talk(t, "tcp", "127.0.0.1:2424", "LHLO")
	const refused = "a@right.test.mm--typo"
	Contains(t, Talk(t, "tcp", relayAddr, "EHLO").Send(sender, refused, letter), "malformed")

	Contains(t, sin.reload(services+"mail.hostname = 'new.test'\nmail.dkim = [{domain = 'a.test'}]"), "old settings stay")
	Lacks(t, sin.reload(services+"mail.hostname = 'new.test'\nmail.report_only = true\nmail.max_message_mb = 1"), "restart", "ERROR")

	Contains(t, Talk(t, "tcp", "127.0.0.1:2424", "LHLO").Say("LHLO relay.test"), "SIZE 1048576")
	Contains(t, open.Send(sender, to, letter), "250 ")
	Talk(t, "tcp", relayAddr, "EHLO").Send(sender, refused, letter)
	sin.awaitLog("would be refused")
	Equal(t, "exit status", sin.stop(syscall.SIGTERM), 0)
}

func TestTheHostsFileIsWatchedAndFlushForgets(t *testing.T) {
	w := newWorld(t)
	w.Host("www.example.test", "A 127.0.0.10")
	startNSD(t, w.Zone.Text())
	dir := t.TempDir()
	hosts := writeFile(t, dir, "hosts", "")
	sin := startDaemon(t, viaNSD+"hosts = '"+hosts+"'")
	Equal(t, "before", outcome(dig(t, "www.example.test")), "NOERROR 127.0.0.10")
	Equal(t, "flush", run(t, "sin", "flush", "--config", sin.file, "www.example.test"), "answers forgotten: 1\n")
	Equal(t, "again", run(t, "sin", "flush", "--config", sin.file), "answers forgotten: 0\n")
	dig(t, "www.example.test")

	NoError(t, os.Rename(writeFile(t, dir, "new", "192.0.2.7 www.example.test\n"), hosts))
	awaitOutcome(t, "NOERROR 192.0.2.7", "www.example.test")
	writeFile(t, dir, "hosts", "# nothing\n")
	awaitOutcome(t, "NOERROR 127.0.0.10", "www.example.test")

	for _, path := range []string{filepath.Dir(sin.dir), sin.dir, filepath.Join(sin.dir, "state")} {
		NoError(t, os.Chmod(path, 0o755))
	}
	output, _ := exec.Command("setpriv", "--reuid=65534", "--regid=65534", "--clear-groups", sinBinary, "flush", "--config", sin.file).CombinedOutput()
	Contains(t, string(output), "control: permission denied")
}

func TestResolvConfAndResolvedsListAreFollowedAsTheyChange(t *testing.T) {
	w := newWorld(t)
	w.Host("www.example.test", "A 127.0.0.10")
	NoError(t, w.Zone.Add("*.corp.test. A 127.0.0.66"))
	startNSD(t, w.Zone.Text())
	startSin(t, t.TempDir(), "--dns", "127.0.0.2:53") // the network's resolver
	overlay(t, "/run")
	setResolvConf(t, "nameserver 127.0.0.53\n")
	writeFile(t, "/run/systemd/resolve", "resolv.conf", "# No DNS servers known.\n")
	sin := startDaemon(t, "dns = ['127.0.0.1:53', '"+sinAddr+"']")
	Contains(t, sin.log(), "waiting for an upstream")
	Contains(t, dig(t, "www.example.test"), "SERVFAIL", "no upstream")

	writeFile(t, "/run/systemd/resolve", "resolv.conf", "nameserver 127.0.0.1\nnameserver 127.0.0.2\n")
	awaitOutcome(t, "NOERROR 127.0.0.10", "www.example.test")
	Contains(t, sin.log(), "upstreams=[127.0.0.2:53]")

	const retried = "bank.test.mm--typ0.corp.test"
	Equal(t, "before it is a search domain", outcome(dig(t, retried)), "NOERROR 127.0.0.66")
	setResolvConf(t, "nameserver 127.0.0.1\nsearch corp.test\n")
	awaitOutcome(t, "NXDOMAIN", retried)

	setResolvConf(t, "nameserver 127.0.0.1\n")
	NoError(t, os.Remove("/run/systemd/resolve/resolv.conf"))
	sin.awaitLog("keeping the upstreams")
	Equal(t, "under a former search domain", outcome(dig(t, retried)), "NXDOMAIN")
	Equal(t, "with only itself listed", outcome(dig(t, "new.corp.test")), "NOERROR 127.0.0.66")
}

func TestALoopThroughAnotherResolverIsFoundAtStart(t *testing.T) {
	start(t, "dnsmasq", "-k", "-C", "/dev/null", "-R", "-h", "-z", "--pid-file=", "-a", "127.0.0.1", "-p", "5353", "-S", "127.0.0.1#5300").awaitPort("127.0.0.1:5353")
	startDaemon(t, "upstream = ['127.0.0.1:5353']").awaitLog("forwards back")
	Contains(t, dig(t, "a.test"), "SERVFAIL", "forwards back to this resolver")
}

func TestALANClientIsHeldToItsRateAndItsConnections(t *testing.T) {
	addPublicIP(t)
	startNSD(t, newWorld(t).Zone.Text())
	startDaemon(t, viaNSD+"client_qps = 5\nallow_clients = ['"+publicIP+"']")
	dialer := func(local net.Addr) *dns.Conn {
		conn := &dns.Conn{Conn: Must((&net.Dialer{LocalAddr: local}).Dial(local.Network(), sinAddr))}
		t.Cleanup(func() { _ = conn.Close() })
		return conn
	}
	query := new(dns.Msg).SetQuestion("localhost.", dns.TypeA)
	udp, answered := dialer(&net.UDPAddr{IP: net.ParseIP(publicIP)}), 0
	for range 100 {
		NoError(t, udp.WriteMsg(query))
	}
	for err := error(nil); err == nil; answered++ {
		NoError(t, udp.SetDeadline(time.Now().Add(time.Second)))
		_, err = udp.ReadMsg()
	}
	if answered--; answered < 5 || answered > 20 { // the burst may cross into another second
		t.Errorf("%d of 100 queries were answered", answered)
	}

	for range 32 {
		dialer(&net.TCPAddr{IP: net.ParseIP(publicIP)})
	}
	extra := dialer(&net.TCPAddr{IP: net.ParseIP(publicIP)})
	_ = extra.WriteMsg(query)
	_, err := extra.ReadMsg()
	Equal(t, "the 33rd connection is closed", err != nil, true)
	Equal(t, "this host", outcome(dig(t, "+tcp", "localhost")), "NOERROR 127.0.0.1")
}
