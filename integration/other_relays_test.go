//go:build peers && linux

package integration

import (
	"os"
	"strings"
	"syscall"
	"testing"

	. "github.com/strongname/strongname/internal/testkit"
)

// Debian will not install two mail servers, so .ci/run unpacks the others here.
const unpackedRelays = "/var/cache/strongname/relays"

// addUsers gives this namespace the accounts that a package would have made.
func addUsers(t *testing.T, passwd, group string) {
	t.Helper()
	for file, lines := range map[string]string{"/etc/passwd": passwd, "/etc/group": group} {
		own := writeFile(t, t.TempDir(), "accounts", "%s%s", lines, Must(os.ReadFile(file)))
		NoError(t, syscall.Mount(own, file, "", syscall.MS_BIND, ""))
		t.Cleanup(func() { NoError(t, syscall.Unmount(file, syscall.MNT_DETACH)) })
	}
}

// checkRelay sends one message to a right and a wrong host, through a relay that start sets up.
func checkRelay(t *testing.T, start func() (log func() string), deferred string) {
	t.Helper()
	w := newMailWorld(t)
	right, wrong := w.pinned("right.test", "mx.right.test"), w.pinned("wrong.test", "mx.wrong.test")
	w.start(t)
	startSinForMail(t, t.TempDir())
	log := start()
	d := Talk(t, "tcp", relayAddr, "EHLO")
	d.Say("MAIL FROM:" + sender)
	for _, to := range []string{"a@right.test." + right, "b@" + strings.ToUpper(right) + ".right.test", "c@host." + wrong + ".wrong.test", "d@wrong.test." + wrong} {
		Contains(t, d.Say("RCPT TO:<"+to+">"), "250 ")
	}
	d.Say("DATA")
	Contains(t, d.Say(StuffDots(letter+".dot\r\n")+"."), "250 ")
	Eventually(t, "two arrive and one is put off", func() bool { return len(w.right.Messages()) == 2 && strings.Contains(log(), "is not pinned") })
	Contains(t, log(), deferred)
	Contains(t, string(w.right.Messages()[0].Data), "\r\nA secret.\r\n.dot\r\n")
	Equal(t, "MAIL commands at the wrong host, and bounces", len(w.wrong.Senders())+len(w.home.Senders()), 0)
}

func TestEximDeliversThroughTheAgent(t *testing.T) {
	checkRelay(t, func() func() string {
		addUsers(t, "Debian-exim:x:61001:61001::/nonexistent:/bin/false\n", "Debian-exim:x:61001:\n")
		overlay(t, "/var/spool")
		run(t, "install", "-d", "-o", "61001", "-g", "61001", "/var/spool/exim4")
		run(t, "install", "-m", "4755", unpackedRelays+"/usr/sbin/exim4", "/var/spool/exim")
		config := writeFile(t, "/var/spool", "exim.conf", `exim_path = /var/spool/exim
primary_hostname = relay.home.test
local_interfaces = 127.0.0.1
log_file_path = /var/spool/exim4/%%slog
pid_file_path = /var/spool/exim4/pid
keep_environment =
tls_advertise_hosts =
acl_smtp_rcpt = accept
deliver_drop_privilege
begin routers
%s
begin transports
%s
begin retry
%s`, snippet("exim/router.conf"), snippet("exim/transport.conf"), snippet("exim/retry.conf"))
		start(t, "/var/spool/exim", "-C", config, "-bdf").awaitPort(relayAddr)
		log := func() string {
			text, _ := os.ReadFile("/var/spool/exim4/mainlog") // it appears with the first line
			return string(text)
		}
		t.Cleanup(func() {
			if t.Failed() {
				t.Log(log())
			}
		})
		return log
	}, " == d@wrong.test.")
}

func TestOpenSMTPDDeliversThroughTheAgent(t *testing.T) {
	checkRelay(t, func() func() string {
		addUsers(t, "opensmtpd:x:61002:61002::/var/lib/opensmtpd/empty:/bin/false\nopensmtpq:x:61003:61003::/var/lib/opensmtpd/empty:/bin/false\n",
			"opensmtpd:x:61002:\nopensmtpq:x:61003:\n")
		for _, dir := range []string{"/var/spool", "/var/lib", "/run"} {
			overlay(t, dir)
		}
		NoError(t, os.MkdirAll("/var/lib/opensmtpd/empty", 0o755))
		config := writeFile(t, t.TempDir(), "smtpd.conf", "listen on 127.0.0.1 port 25 hostname relay.home.test\n%s", snippet("opensmtpd/smtpd.conf"))
		return start(t, unpackedRelays+"/usr/sbin/smtpd", "-d", "-f", config).awaitPort(relayAddr).log
	}, `result="TempFail"`)
}
