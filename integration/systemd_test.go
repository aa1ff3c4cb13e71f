//go:build peers && linux

package integration

import (
	"crypto/ed25519"
	"crypto/x509"
	"encoding/pem"
	"fmt"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/miekg/dns"

	. "github.com/strongname/strongname/internal/testkit"
)

const installedConfig = "/etc/sin/sin.toml"

func askPort53(t *testing.T, name string) string { return outcome(dig(t, "-p", "53", name)) }

// set puts settings at the top of the installed config file.
func (m *machine) set(settings string) {
	path := m.root + installedConfig
	NoError(m.t, os.WriteFile(path, append([]byte(settings+"\n"), Must(os.ReadFile(path))...), 0o644))
}

func (m *machine) mainPID() string {
	m.t.Helper()
	return strings.TrimSpace(m.sh("systemctl show --value sin -p MainPID"))
}

// startResolver takes the manual's first two steps.
func (m *machine) startResolver() {
	m.t.Helper()
	m.set(blocks("docs/guides/resolver.md", "toml")[0] + `upstream = ["127.0.0.2"]`)
	m.sh(ManualBlock("docs/guides/resolver.md", "systemctl enable"))
}

// restartsUnnoticed asks for a name over and over, with no retry, while restart replaces the process.
func (m *machine) restartsUnnoticed(name string, restart func()) {
	m.t.Helper()
	before, done, result := m.mainPID(), make(chan struct{}), make(chan error, 1)
	go func() {
		defer close(result)
		client := dns.Client{Timeout: time.Minute}
		for range 20_000 {
			reply, _, err := client.Exchange(new(dns.Msg).SetQuestion(name+".", dns.TypeA), "127.0.0.1:53")
			if err != nil || len(reply.Answer) != 1 {
				result <- fmt.Errorf("during the restart: %v, %w", reply, err)
				return
			}
			select {
			case <-done:
				return
			case <-time.After(2 * time.Millisecond):
			}
		}
	}()
	restart()
	close(done)
	NoError(m.t, <-result)
	Equal(m.t, "a new process", m.mainPID() != before, true)
}

func TestTheResolverRunsConfinedUnderSystemd(t *testing.T) {
	good, tampered := publishSite(t)
	m := newMachine(t).boot().install(installDeb(), release(t, ""))
	m.sh("sin lookup " + good) // leaves a state directory that is root's
	m.set(`metrics = "127.0.0.1:9153"`)
	m.startResolver()
	Contains(t, m.sh("curl -fsS http://127.0.0.1:9153/metrics"), "sin_build_info{", "process_resident_memory_bytes ")
	Contains(t, m.sh(ManualBlock("docs/guides/resolver.md", "ln -sf sin/resolv.conf")), "127.0.0.1:53 is held by sin", "names only sin")
	Contains(t, m.sh("getent hosts "+good), "127.0.0.10")
	Equal(t, tampered, askPort53(t, tampered), "SERVFAIL")

	pid, uid := m.mainPID(), strings.TrimSpace(m.sh("id -u sin"))
	const bindOnly = "0000000000000400"
	Contains(t, m.sh("cat /proc/"+pid+"/status"), "Uid:\t"+uid+"\t"+uid, "CapEff:\t"+bindOnly, "CapBnd:\t"+bindOnly, "NoNewPrivs:\t1", "Seccomp:\t2")
	Contains(t, m.fails("nsenter --target "+pid+" --mount touch /etc/sin/new"), "Read-only")
	Contains(t, m.sh(ManualBlock("docs/guides/production.md", "journalctl")), "serving DNS", "answers forgotten", "example.test")
	m.sh("sin policy forget " + good + "; sin lookup " + good)
	Equal(t, "state that is not the service's alone", m.sh("find /var/lib/sin ! -user sin -o -perm /077"), "")

	m.sh(`sed -i 's/^dns = .*/dns = ["127.0.0.1:53", "127.0.0.3:53"]/' ` + installedConfig + "; systemctl reload sin")
	m.init.awaitDNS("127.0.0.3:53") // by its own capability
	m.sh("cp " + installedConfig + " good.toml")
	m.set("colour = 1")
	m.fails("systemctl reload sin")
	Equal(t, "the process after reloads", m.mainPID(), pid)
	m.fails("systemctl restart sin")
	m.sh("cp good.toml " + installedConfig)
	Equal(t, "once the file is mended", askPort53(t, good), "NOERROR 127.0.0.10")

	m.restartsUnnoticed(good, func() { m.sh("systemctl restart sin") })
	m.sh("systemctl kill --signal=KILL sin")
	Equal(t, "after a crash", askPort53(t, good), "NOERROR 127.0.0.10")
	Contains(t, m.boot().sh("systemctl is-active sin; getent hosts "+good), "127.0.0.10")

	m.sh(ManualBlock("docs/guides/resolver.md", "mv /etc/sin/resolv.conf.before") + ManualBlock("docs/guides/resolver.md", "systemctl disable"))
	Equal(t, "units at work", m.sh("systemctl list-units --no-legend 'sin*'"), "")
}

func TestTheServiceReachesRedisBySocketAndPassword(t *testing.T) {
	good, _ := publishSite(t)
	m := newMachine(t).boot().install(installDeb(), release(t, ""))
	m.sh("install -d -o redis -g redis /run/redis; echo sesame >password; install -m 640 -g sin password /etc/sin/redis.password")
	start(t, m.command("cd /tmp; exec setpriv --reuid=redis --regid=redis --clear-groups redis-server --port 0 --requirepass sesame "+
		"--unixsocket /run/redis/redis.sock --unixsocketperm 660")...).await("Redis listens", func() bool {
		_, err := m.try("test -S /run/redis/redis.sock")
		return err == nil
	})
	writeFile(t, m.root, installedConfig, "[redis]\nurl = 'unix:///run/redis/redis.sock'\npassword_file = 'redis.password'\n")
	m.sh("usermod -aG redis sin")
	m.startResolver()
	Equal(t, good, askPort53(t, good), "NOERROR 127.0.0.10")
	Eventually(t, "Redis has the policy", func() bool {
		return m.sh("REDISCLI_AUTH=sesame redis-cli -s /run/redis/redis.sock keys '*'") != "\n"
	})
}

func TestTheServiceDoesNotStartWithoutASocketThatIsEnabled(t *testing.T) {
	m := newMachine(t).boot().install(installDeb(), release(t, ""))
	startDnsmasq(t, "--no-resolv")
	Contains(t, m.fails(ManualBlock("docs/guides/resolver.md", "systemctl enable")), "dependency")
}

func TestMailRunsUnderSystemdWithoutPort53(t *testing.T) {
	w := newMailWorld(t)
	right, wrong := "a@right.test."+w.pinned("right.test", "mx.right.test"), "a@wrong.test."+w.pinned("wrong.test", "mx.wrong.test")
	w.start(t)
	startNetworksResolver(t)
	m := newMachine(t).boot().install(installDeb(), release(t, ""))
	m.set("allow_private = true")
	m.sh(ManualBlock("docs/guides/postmaster.md", "systemctl enable"))
	Lacks(t, m.sh("ss -lntup | grep '\"sin\"'"), ":53")

	relay := startPostfix(t)
	m.receive("/etc/postfix", "postfix")
	Contains(t, m.sh("cp -R postfix /etc; sin doctor --config "+installedConfig), "the agent answers", "the milter answers")
	sendmail(t, letter+strings.Repeat("enough to need a temporary file\r\n", 10_000), right, wrong)
	relay.awaitStatus(right, "status=sent")
	relay.awaitStatus(wrong, "status=deferred", "is not pinned")
	verdict := func() string {
		d := Talk(t, "tcp", relayAddr, "EHLO")
		defer d.Close()
		d.Say("MAIL FROM:" + sender)
		return d.Say("RCPT TO:<test@example.com.mm--test>")[:3]
	}
	Equal(t, "while the milter only reports", verdict(), "250")
	m.sh("sed -i 's/^report_only = true/report_only = false/' " + installedConfig + "; systemctl reload sin")
	Eventually(t, "the milter refuses", func() bool { return verdict() == "550" })

	key := Must(x509.MarshalPKCS8PrivateKey(ed25519.PrivateKey(newDKIMKey())))
	writeFile(t, m.root, "root/dkim.pem", "%s", pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: key}))
	m.sh("install -m 600 dkim.pem /etc/sin; cat >>" + installedConfig + " <<'END'\n" + ManualBlock("docs/guides/postmaster.md", "[[mail.dkim]]") + "END")
	m.fails("systemctl reload sin")
	m.sh(ManualBlock("docs/guides/production.md", "-g sin") + "systemctl reload sin")

	const socket = "/var/spool/postfix/sin/milter.sock"
	writeFile(t, m.root, "etc/systemd/system/sin-milter.socket.d/override.conf", "%s", ManualBlock("docs/guides/production.md", "SocketGroup"))
	m.sh(`sed -i 's|^milter = .*|milter = "unix:` + socket + `"|' ` + installedConfig + "; systemctl daemon-reload; systemctl restart sin-milter.socket")
	Eventually(t, "sin has the new socket", func() bool { return strings.Contains(m.sh("journalctl -u sin"), socket) })
	Equal(t, "the socket after a restart", m.sh("systemctl restart sin; stat -c '%G %a' "+socket), "postfix 660\n")
}

func TestUpgradesGoUnnoticedAndRemovalKeepsTheState(t *testing.T) {
	const later, stopping, keeping = "v999.0.0-rc.1", "lookups will fail", "Keeping /var/lib/sin"
	for format, c := range map[string]struct {
		install string
		remove  func(*testing.T, *machine)
	}{
		"deb": {installDeb(), func(t *testing.T, m *machine) {
			Contains(t, m.sh("apt remove -y strongname"), stopping)
			Equal(t, "port 53 after removal", m.sh("ss -Hlntu src 127.0.0.1:53"), "")
			m.sh(installDeb() + "systemctl is-active sin sin-dns.socket; grep -q ^upstream " + installedConfig)
			Contains(t, m.sh("apt purge -y strongname; test ! -e /etc/sin"), keeping)
		}},
		"rpm": {installRPM(), func(t *testing.T, m *machine) {
			Contains(t, m.sh("rpm -e strongname; grep -q ^upstream "+installedConfig+".rpmsave"), stopping, keeping)
		}},
	} {
		t.Run(format, func(t *testing.T) {
			good, _ := publishSite(t)
			m := newMachine(t).boot().install(c.install, release(t, ""))
			m.startResolver()
			dist := release(t, later)
			m.restartsUnnoticed(good, func() { m.install(c.install, dist) })
			Contains(t, m.sh("/proc/"+m.mainPID()+"/exe version; cat "+installedConfig), "sin "+later+" ", `upstream = ["127.0.0.2"]`)

			c.remove(t, m)
			Equal(t, "what is left", m.sh("ss -Hlntu src 127.0.0.1:53; find /etc/systemd /usr/bin -name sin -o -name 'sin[.-]*' ! -type d"), "")
			Contains(t, m.sh("find /var/lib/sin -user sin"), "example.test")
		})
	}
}
