//go:build peers && linux

package integration

import (
	"os"
	"os/exec"
	"strings"
	"testing"

	"github.com/strongname/strongname/internal/sandbox"
	. "github.com/strongname/strongname/internal/testkit"
)

func startDnsmasq(t *testing.T, flags ...string) *process {
	return start(t, append([]string{"dnsmasq", "--no-daemon", "--conf-file=/dev/null"}, flags...)...).awaitLog("started")
}

// startNetworksResolver answers on 127.0.0.2:53 with what NSD has.
func startNetworksResolver(t *testing.T) {
	startDnsmasq(t, "--listen-address=127.0.0.2", "--bind-interfaces", "--no-resolv", "--server="+strings.Replace(nsdAddr, ":", "#", 1))
}

func doctorSays(t *testing.T, flags ...string) string {
	return run(t, append([]string{"sh", "-c", `sin doctor "$@"; echo "exit $?"`, "sh", "--state", t.TempDir()}, flags...)...)
}

func TestTheManualsStepsSwitchFromResolvedsFilesAndBack(t *testing.T) {
	w := NewWorld(t)
	name := "www.example.test." + w.PublishRules("example.test", "")
	w.Host("www.example.test", "A 127.0.0.10")
	startNSD(t, w.Zone.Text())
	startNetworksResolver(t)
	overlay(t, "/etc")
	overlay(t, "/run")
	t.Setenv("XDG_STATE_HOME", t.TempDir())
	const stub, nsswitch = "../run/systemd/resolve/stub-resolv.conf", "hosts: files resolve [!UNAVAIL=return] dns\n"
	writeFile(t, "/etc", stub, "nameserver 127.0.0.53\noptions edns0 trust-ad\nsearch example.test\n")
	writeFile(t, "/run/systemd/resolve", "resolv.conf", "nameserver 127.0.0.2\nsearch example.test\n")
	writeFile(t, "/run/systemd/resolve", "io.systemd.Resolve", "")
	writeFile(t, "/etc", "nsswitch.conf", nsswitch)
	run(t, "ln", "-sf", stub, "/etc/resolv.conf")

	Contains(t, doctorSays(t), "exit 0", "sin does not serve port 53", "no Postfix here")
	config := writeFile(t, "/etc/sin", "sin.toml", "%s", blocks("docs/guides/resolver.md", "toml")[0])
	Contains(t, doctorSays(t, "--config", config), "exit 1", "127.0.0.1:53 is free", "names 127.0.0.53, not sin", "systemd-resolved writes", "resolve before dns")
	start(t, sinBinary, "serve", "--config", config, "--allow-private").awaitLog("serving DNS")
	Contains(t, run(t, "sh", "-ec", ManualBlock("docs/guides/resolver.md", "ln -sf sin/resolv.conf")), "upstreams [127.0.0.2:53]", "127.0.0.1:53 is held by sin (process", "names only sin", "sends host lookups to DNS")
	for _, name := range []string{name, "www"} {
		Contains(t, run(t, "setpriv", "--reuid=65534", "getent", "hosts", name), "127.0.0.10")
	}

	run(t, "sh", "-ec", ManualBlock("docs/guides/resolver.md", "mv /etc/sin/resolv.conf.before"))
	Equal(t, "resolv.conf", Must(os.Readlink("/etc/resolv.conf")), stub)
	Equal(t, "nsswitch.conf", string(Must(os.ReadFile("/etc/nsswitch.conf"))), nsswitch)
}

func TestDoctorNamesARealDnsmasqThatIsInTheWayOrLoops(t *testing.T) {
	setResolvConf(t, "nameserver 127.0.0.1\noptions edns0 trust-ad\n")
	everywhere := startDnsmasq(t, "--no-resolv")
	Contains(t, doctorSays(t, "--dns", "127.0.0.1:53", "--upstream", nsdAddr), "exit 1", "dnsmasq (process ", "holds 0.0.0.0:53", "holds [::]:53", "port=0")
	everywhere.kill()

	flags := []string{"--dns", "127.0.0.1:53", "--upstream", "127.0.0.2"}
	start(t, append([]string{sinBinary, "serve", "--state", t.TempDir()}, flags...)...).awaitLog("serving DNS")
	looping := startDnsmasq(t, "--listen-address=127.0.0.2", "--bind-interfaces")
	Contains(t, doctorSays(t, flags...), "exit 1", "a loop: the upstream 127.0.0.2:53 is dnsmasq")
	looping.kill()
	startDnsmasq(t, "--listen-address=127.0.0.2", "--bind-interfaces", "--no-resolv")
	Contains(t, doctorSays(t, flags...), "exit 0", "no upstream on this host forwards back")
}

func TestGlibcIgnoresTheLinesThatDoctorSaysItDoes(t *testing.T) {
	zone := sandbox.NewZone()
	NoError(t, zone.Add("www.test. A 127.0.0.10"))
	startNSD(t, zone.Text())
	startSin(t, t.TempDir(), "--dns", "127.0.0.2:53")
	for line, works := range map[string]bool{
		"nameserver 127.0.0.2": true, "nameserver\t127.0.0.2 # sin": true,
		"nameserver 127.0.0.2\r": false, "\ufeffnameserver 127.0.0.2": false, " nameserver 127.0.0.2": false,
		"Nameserver 127.0.0.2": false, "nameserver 127.0.0.2:53": false,
	} {
		setResolvConf(t, line+"\n")
		Equal(t, "getent with "+line, exec.Command("getent", "hosts", "www.test").Run() == nil, works)
		Equal(t, "doctor with "+line, !strings.Contains(doctorSays(t, "--dns", "127.0.0.2:53", "--upstream", nsdAddr), "the C library ignores"), works)
	}
}
