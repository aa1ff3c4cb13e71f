//go:build peers && linux

package integration

import (
	"os"
	"os/exec"
	"regexp"
	"strings"
	"syscall"
	"testing"

	. "github.com/strongname/strongname/internal/testkit"
)

func TestStrangersAreRefusedUntilListedAndRepliesComeFromTheAddressAsked(t *testing.T) {
	addPublicIP(t)
	w := newWorld(t)
	w.Host("www.example.test", "A 127.0.0.10")
	startNSD(t, w.Zone.Text())

	sin := startSin(t, t.TempDir(), "--dns", ":5300").awaitLog("set allow_clients")
	// dig ignores a reply from any address but the one it asked. First a miss, then hits.
	for _, server := range []string{"@127.0.0.2", "@127.0.0.3", "@::1", "@" + publicIP} {
		source := map[bool]string{false: "127.0.0.1", true: "::1"}[server == "@::1"]
		Equal(t, server, outcome(dig(t, server, "-b", source, "www.example.test")), "NOERROR 127.0.0.10")
	}
	Equal(t, "a stranger", outcome(dig(t, "-b", publicIP, "www.example.test")), "REFUSED")
	output, err := exec.Command("dig", "-r", "@127.0.0.1", "-p", "5300", "-b", publicIP, "+tcp", "+tries=1", "www.example.test").CombinedOutput()
	ErrorContains(t, err, "exit status 9")
	Lacks(t, string(output), "127.0.0.10")
	sin.kill()

	startSin(t, t.TempDir(), "--config", writeFile(t, t.TempDir(), "sin.toml", `allow_clients = ["%s"]`, publicIP))
	for _, transport := range []string{"+notcp", "+tcp"} {
		Equal(t, "a listed client", outcome(dig(t, "-b", publicIP, transport, "www.example.test")), "NOERROR 127.0.0.10")
	}
}

func setResolvConf(t *testing.T, text string) {
	t.Helper()
	before := Must(os.ReadFile("/etc/resolv.conf"))
	NoError(t, os.WriteFile("/etc/resolv.conf", []byte(text), 0o644)) // the namespace's own
	t.Cleanup(func() { NoError(t, os.WriteFile("/etc/resolv.conf", before, 0o644)) })
}

func TestGlibcsSearchListCannotUndoARefusal(t *testing.T) {
	w := newWorld(t)
	good, tampered := w.PublishRules("bank.test", ""), w.Serve("bank.test", Fingerprint([]byte("a"), 240), []byte("b"))
	w.Host("www.bank.test", "A 127.0.0.10")
	w.Host("corp.test")
	NoError(t, w.Zone.Add("*.corp.test. A 127.0.0.66"))
	startNSD(t, w.Zone.Text())
	startNginx(t, w.WebRoot, "")
	setResolvConf(t, "nameserver 127.0.0.1\nsearch corp.test\n")
	startSin(t, t.TempDir(), "--allow-private", "--dns", "127.0.0.1:53")

	Contains(t, run(t, "getent", "hosts", "www.bank.test."+good), "127.0.0.10")
	Contains(t, run(t, "getent", "hosts", "intranet"), "127.0.0.66")
	for _, refused := range []string{"www.bank.test." + tampered, "www." + tampered + ".bank.test"} {
		output, _ := exec.Command("getent", "hosts", refused).Output()
		Equal(t, refused, string(output), "")
	}
}

func TestWithNoFlagsItListensOn5300AndForwardsToResolvConf(t *testing.T) {
	w := newWorld(t)
	w.Host("www.example.test", "A 127.0.0.10")
	startNSD(t, w.Zone.Text())
	startSin(t, t.TempDir(), "--dns", "127.0.0.2:53")
	setResolvConf(t, "nameserver 127.0.0.3\nnameserver 127.0.0.2\n") // nothing listens on the first
	start(t, "env", "XDG_STATE_HOME="+t.TempDir(), sinBinary, "serve").awaitLog("serving DNS")
	Equal(t, "reply", outcome(dig(t, "www.example.test")), "NOERROR 127.0.0.10")
}

func TestTheLinesThatTheDemoPrintsWorkInATerminalAndWithoutRoot(t *testing.T) {
	asNobody := []string{"setpriv", "--reuid=65534", "--regid=65534", "--clear-groups"}
	demo := start(t, append(asNobody, sinBinary, "demo")...).awaitLog("Still running")
	var outputs []string
	for _, line := range regexp.MustCompile(`(?m)^  (dig|\S+ lookup) .*`).FindAllString(demo.log(), -1) {
		outputs = append(outputs, run(t, "script", "-qc", line, "/dev/null"))
	}
	all := strings.Join(outputs, "")
	Contains(t, all, "127.0.0.10", "TLSA", "(verified: ", "(mismatch: ", "(best effort)", "what to do")
	Lacks(t, all, "IDNA", "sin: ")
	Equal(t, "exit status after Ctrl-C", demo.stop(syscall.SIGINT), 0)
}
