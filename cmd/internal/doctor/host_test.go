package doctor

import (
	"encoding/binary"
	"fmt"
	"io/fs"
	"net/netip"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"testing/fstest"

	"github.com/strongname/strongname/cmd/internal/config"
	. "github.com/strongname/strongname/internal/testkit"
)

const goodResolvConf = "nameserver 127.0.0.1\noptions edns0 trust-ad\n"

// A host starts out sound, but for having nothing on port 53.
type host struct {
	t        *testing.T
	files    fstest.MapFS
	settings string
}

func newHost(t *testing.T) *host {
	h := &host{t, fstest.MapFS{}, "dns = ['127.0.0.1:53']\nupstream = ['192.0.2.53']\n"}
	return h.with("proc/net/udp", "  sl  local_address rem_address\n").with("proc/net/tcp", "").
		with("etc/resolv.conf", goodResolvConf).with("etc/nsswitch.conf", "passwd: files\nhosts: files dns\n")
}

func (h *host) with(path, text string) *host {
	h.files[path] = &fstest.MapFile{Data: []byte(text)}
	return h
}

func (h *host) link(path, target string) *host {
	h.files[path] = &fstest.MapFile{Data: []byte(target), Mode: fs.ModeSymlink}
	return h
}

func (h *host) set(settings string) *host {
	h.settings = settings
	return h
}

// running binds an address. With no command, the holder is hidden.
func (h *host) running(address string, command ...string) *host {
	addr, pid, local := netip.MustParseAddrPort(address), 100+len(h.files), ""
	for word := addr.Addr().AsSlice(); len(word) > 0; word = word[4:] {
		local += fmt.Sprintf("%08X", binary.NativeEndian.Uint32(word))
	}
	table := "proc/net/udp"
	if addr.Addr().Is6() {
		table += "6"
	}
	before, _ := readText(h.files, table)
	h.with(table, before+fmt.Sprintf(" 1: %s:%04X 00000000:0000 07 00000000:00000000 00:00000000 00000000 0 0 %d 2\n", local, addr.Port(), pid))
	h.with(fmt.Sprintf("proc/%d/cmdline", pid), strings.Join(command, "\x00")+"\x00")
	if len(command) == 0 {
		return h
	}
	return h.with(fmt.Sprintf("proc/%d/comm", pid), command[0]+"\n").link(fmt.Sprintf("proc/%d/fd/3", pid), fmt.Sprintf("socket:[%d]", pid))
}

func (h *host) withSin() *host { return h.running("127.0.0.1:53", "sin") }

// findings leaves out those that are fine.
func (h *host) findings() (text string) {
	dir := h.t.TempDir()
	resolvConf, _ := readText(h.files, resolvConfPath)
	NoError(h.t, os.WriteFile(filepath.Join(dir, "resolv.conf"), []byte(resolvConf), 0o600))
	NoError(h.t, os.WriteFile(filepath.Join(dir, "sin.toml"), []byte("resolv_conf = 'resolv.conf'\n"+h.settings), 0o600))
	for _, finding := range CheckHost(h.files, Must(config.Load(filepath.Join(dir, "sin.toml")))) {
		if finding.Level != OK {
			Equal(h.t, "has a fix: "+finding.Text, finding.Fix != "", true)
			text += fmt.Sprintf("%s: %s -> %s\n", finding.Level, finding.Text, finding.Fix)
		}
	}
	return text
}

// expect wants one finding with all the parts, or with no parts none.
func (h *host) expect(parts ...string) {
	h.t.Helper()
	text := h.findings()
	if Contains(h.t, text, parts...); strings.Count(text, " -> ") != min(len(parts), 1) {
		h.t.Errorf("want only %q, got:\n%s", parts, text)
	}
}

func TestHolderOfPort53IsNamedWithItsFix(t *testing.T) {
	const everywhere = "dns = ['0.0.0.0:53']\nupstream = ['192.0.2.53']"
	newHost(t).withSin().expect()
	newHost(t).withSin().running("127.0.0.53:53", "systemd-resolve").running("0.0.0.0:5353", "avahi").expect()
	newHost(t).set("dns = [':53']\nupstream = ['192.0.2.53']").running("0.0.0.0:53", "sin").running("[::]:53", "sin").expect()
	newHost(t).expect("problem", "nothing listens on 127.0.0.1:53", "start sin serve")
	newHost(t).running("0.0.0.0:53", "dnsmasq").expect("problem: dnsmasq (process 104) holds 0.0.0.0:53", "port=0")
	newHost(t).running("[::]:53", "coredns").expect("problem: coredns", "[::]:53", "--dns")
	newHost(t).running("127.0.0.1:53", "unbound").expect("problem: unbound", "unbound.conf")
	newHost(t).running("127.0.0.1:53").expect("note", "may be sin", "as root")
	newHost(t).set(everywhere).running("127.0.0.53:53").expect("problem: systemd-resolved holds 127.0.0.53:53", "DNSStubListener=no")
	Contains(t, newHost(t).set(everywhere).running("127.0.0.53:53").with("etc/resolv.conf", "nameserver 127.0.0.53\n").findings(), "names 127.0.0.53, not sin")

	h := newHost(t)
	delete(h.files, "proc/net/udp")
	h.expect("note: cannot tell who holds port 53")
}

func TestResolvConfIsJudgedAsGlibcReadsIt(t *testing.T) {
	const options = "options edns0 trust-ad\n"
	for text, want := range map[string][]string{
		options: nil,
		"# ours\nnameserver\t127.0.0.1 # sin\noptions ndots:2 trust-ad\noptions edns0\nsearch corp.test": nil,
		strings.Repeat("nameserver 127.0.0.1\n", 3) + "nameserver 192.0.2.1\n" + options:                 nil,

		"nameserver 127.0.0.1\n":                           {"problem", "lacks trust-ad", `"options edns0 trust-ad"`},
		"nameserver 127.0.0.1\n#" + options:                {"problem", "lacks trust-ad"},
		"nameserver 127.0.0.1\noptions trust-ad\n":         {"note", "lacks edns0"},
		"nameserver 127.0.0.53\n" + options:                {"problem", "names 127.0.0.53, not sin", `"nameserver 127.0.0.1"`},
		goodResolvConf + "nameserver ::1\n":                {"problem", "also names ::1", "sin refuses"},
		"nameserver 127.0.0.1:5300\n" + options:            {"problem", `ignores "nameserver 127.0.0.1:5300"`, "no port"},
		" " + goodResolvConf:                               {"problem", `ignores " nameserver`},
		"NAMESERVER 127.0.0.1\n" + options:                 {"problem", "ignores", "lower case"},
		"\ufeff" + goodResolvConf:                          {"problem", `ignores "\ufeffnameserver`, "ASCII"},
		strings.ReplaceAll(goodResolvConf, "\n", "\r\n"):   {"problem", `ignores "nameserver 127.0.0.1\r"`, "LF"},
		"# Generated by NetworkManager\n" + goodResolvConf: {"note: NetworkManager writes"},
	} {
		newHost(t).withSin().with("etc/resolv.conf", text).expect(want...)
	}
	Contains(t, newHost(t).withSin().with("etc/resolv.conf", goodResolvConf+"nameserver 192.0.2.1\n").findings(), "problem: with trust-ad, programs believe an AD bit from 192.0.2.1")
	Contains(t, newHost(t).withSin().with("etc/resolv.conf", "nameserver 192.0.2.1\n").findings(), "once it names only sin")
	Contains(t, newHost(t).withSin().with("etc/resolv.conf", "\xff\xfen\x00s\x00").findings(), `ignores "ns"`)

	const stub = "run/systemd/resolve/stub-resolv.conf"
	newHost(t).withSin().with(stub, goodResolvConf).link("etc/resolv.conf", "../"+stub).expect("note: systemd-resolved writes")
	newHost(t).withSin().with("etc/sin/resolv.conf", "# was NetworkManager's\n"+goodResolvConf).link("etc/resolv.conf", "sin/resolv.conf").expect()
}

func TestNSSwitchSourcesThatGetPastSinAreFound(t *testing.T) {
	for line, want := range map[string][]string{
		"": nil,
		"hosts: files mdns4_minimal [NOTFOUND=return] dns myhostname # resolve": nil,
		"hosts:\tdns [!UNAVAIL=return] files":                                   nil,

		"#hosts: dns\nhosts: files":                             {"problem", "lacks dns", `"hosts: files dns"`},
		"hosts: files resolve [!UNAVAIL=return] myhostname dns": {"problem", "resolve before dns", `"hosts: files myhostname dns"`},
		"hosts: files dns resolve":                              {"problem", "resolve after dns", `"hosts: files dns"`},
		"hosts: files wins dns":                                 {"problem", "wins before dns"},
		"hosts: files[ notfound = Return ] dns":                 {"problem", "stops at files", `"hosts: files dns"`},
	} {
		newHost(t).withSin().with(resolvedSocket, "").with("etc/nsswitch.conf", line).expect(want...)
	}
	newHost(t).withSin().with("etc/nsswitch.conf", "hosts: resolve [!UNAVAIL=return] dns").expect("note", "whenever systemd-resolved runs")
}

func TestLoopsThroughThisHostAreFound(t *testing.T) {
	via := func(upstream string) *host {
		return newHost(t).withSin().set("dns = ['127.0.0.1:53']\nupstream = ['" + upstream + "']\n")
	}
	dnsmasq := func(flags ...string) *host {
		return via("127.0.0.2").running("127.0.0.2:53", append([]string{"dnsmasq"}, flags...)...)
	}
	via("tcp://127.0.0.1").expect("problem: a loop", "is sin itself")
	via("127.0.0.53").running("127.0.0.53:53").expect("problem: a loop", "systemd-resolved", "name no upstream")
	via("127.0.0.2").running("127.0.0.2:53", "unbound").expect()
	dnsmasq().with("etc/dnsmasq.conf", "#no-resolv\n").expect("problem: a loop", "dnsmasq", "no-resolv")
	dnsmasq("--no-resolv").expect()
	dnsmasq().with("etc/dnsmasq.d/own", "no-resolv\nserver=127.0.0.1#5335\n").expect()
	dnsmasq("-C", "/own.conf").with("own.conf", "no-resolv\nserver = 127.0.0.1\n").expect("problem: a loop")
	dnsmasq("-r", "/run/list").with("run/list", "nameserver 192.0.2.1\n").expect()
	dnsmasq("--resolv-file=/run/list").with("run/list", "nameserver 127.0.0.1\n").expect("problem: a loop")
	Contains(t, dnsmasq().with("etc/resolv.conf", "nameserver 192.0.2.1\n").findings(), "note: the upstream 127.0.0.2:53 is dnsmasq", "once /etc/resolv.conf names sin")

	h := via("192.0.2.53")
	h.set(h.settings + "[[route]]\ndomains = ['corp.test']\nupstream = ['127.0.0.1']").expect("problem: a loop")
}

func TestHostThatIsNotMeantToUseSinHasNoProblem(t *testing.T) {
	h := newHost(t).set("").running("127.0.0.1:53", "dnsmasq").with("etc/resolv.conf", "nameserver 192.0.2.1\n").with("etc/nsswitch.conf", "hosts: files")
	Contains(t, h.findings(), "does not serve port 53", "dnsmasq", "not sin", "trust-ad", "lacks dns")
	Lacks(t, h.findings(), "problem")
	h.set("milter = '127.0.0.1:8891'").expect()
}

func TestRunningServerIsJudgedWithoutItsSettings(t *testing.T) {
	text := newHost(t).set("").withSin().with("etc/resolv.conf", "nameserver 127.0.0.1\n").findings()
	Contains(t, text, "problem: /etc/resolv.conf lacks trust-ad", "the same --config")
	Lacks(t, text, "loop")
}

func FuzzHostFiles(f *testing.F) {
	f.Add(goodResolvConf, "hosts: files resolve [!UNAVAIL=return] dns", " 1: 0100007F:0035 00000000:0000 07 0:0 0:0 0 0 0 7")
	f.Fuzz(func(t *testing.T, resolvConf, nsswitch, sockets string) {
		h := newHost(t).with("etc/resolv.conf", resolvConf).with("etc/nsswitch.conf", nsswitch).with("proc/net/udp", sockets)
		if _, fixed, ok := strings.Cut(h.findings(), `-> make it "hosts: `); ok {
			fixed = fixed[:strings.LastIndex(fixed, `"`)]
			Lacks(t, h.with("etc/nsswitch.conf", "hosts: "+fixed).findings(), "the hosts line")
		}
	})
}
