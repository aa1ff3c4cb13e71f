//go:build peers && linux

package integration

import (
	"debug/elf"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"runtime"
	"strings"
	"testing"

	. "github.com/strongname/strongname/internal/testkit"
)

const thisPlatform = "linux/" + runtime.GOARCH

// buildRelease runs the manual's command in a source tree, for this platform. With no
// network here, it needs the nfpm that an earlier run of that command has left.
func buildRelease(t *testing.T, source, dist, prelude string) {
	t.Helper()
	command := strings.TrimSpace(ManualBlock("docs/guides/production.md", "configs/packaging/build"))
	run(t, "env", "-C", source, "DIST="+dist, "sh", "-ec", prelude+"\n"+command+" "+thisPlatform)
}

// release returns the working tree's packages at a version, or with "" at Git's. Each is built once.
func release(t *testing.T, version string) (dist string) {
	t.Helper()
	dist = filepath.Join(filepath.Dir(sinBinary), "dist"+version)
	if _, err := os.Stat(filepath.Join(dist, "SHA256SUMS")); err != nil {
		buildRelease(t, RepositoryPath("."), dist, "export VERSION="+version)
	}
	return dist
}

func headCommit(t *testing.T) string {
	return strings.TrimSpace(run(t, "git", "-C", RepositoryPath("."), "rev-parse", "HEAD"))
}

func TestAReleaseIsStaticAndTheSameFromAnotherDirectory(t *testing.T) {
	dist, elsewhere, again := release(t, ""), filepath.Join(t.TempDir(), "a copy"), t.TempDir()
	run(t, "sh", "-c", `umask 077; cp -R "$0" "$1"`, RepositoryPath("."), elsewhere)
	buildRelease(t, elsewhere, again, "umask 077; export TZ=Pacific/Kiritimati GOAMD64=v2 GOFLAGS=-tags=portable CGO_ENABLED=1")
	sums := run(t, "env", "-C", again, "sha256sum", "--check", filepath.Join(dist, "SHA256SUMS"))
	Contains(t, sums, ".deb: OK", ".rpm: OK", "sin-linux-"+runtime.GOARCH+": OK")

	path := filepath.Join(dist, "sin-linux-"+runtime.GOARCH)
	binary := Must(elf.Open(path))
	defer binary.Close()
	for _, segment := range binary.Progs {
		Lacks(t, segment.Type.String(), "PT_INTERP", "PT_DYNAMIC")
	}
	Contains(t, run(t, path, "version"), "sin v", thisPlatform, "commit "+headCommit(t))
	Lacks(t, string(Must(os.ReadFile(path))), "internal/manpage")
	Contains(t, string(Must(os.ReadFile(filepath.Join(dist, "LICENSES.txt")))), "Apache License", "==== github.com/miekg/dns")
}

func TestTheBuildRefusesWhatItCannotName(t *testing.T) {
	for script, want := range map[string]string{`"$0" linux`: `"linux" is not an OS/ARCH`, `VERSION='1 2' "$0"`: "VERSION must be like v1.2.3"} {
		output, err := exec.Command("sh", "-c", script, RepositoryPath("configs/packaging/build")).CombinedOutput()
		ErrorContains(t, err, "exit status 2")
		Contains(t, string(output), want)
	}
}

// publishSite gives a strong name the address 127.0.0.10, and a second name a tampered policy.
// They are found through 127.0.0.2, as on a real network, with no setting.
func publishSite(t *testing.T) (good, tampered string) {
	t.Helper()
	addPublicIP(t)
	w := newWorld(t)
	good = "www.example.test." + w.PublishRules("example.test", "")
	tampered = "www.example.test." + w.Serve("example.test", Fingerprint([]byte("a"), 240), []byte("b"))
	w.Host("www.example.test", "A 127.0.0.10")
	startNSD(t, strings.ReplaceAll(w.Zone.Text(), "\t127.0.0.1\n", "\t"+publicIP+"\n"))
	startNginx(t, w.WebRoot, "")
	startNetworksResolver(t)
	return good, tampered
}

// tryOut does what a newcomer would, with the sin that a machine has, and returns the good name.
func tryOut(t *testing.T, m *machine) (good string) {
	t.Helper()
	good, tampered := publishSite(t)
	m.fails("test -e " + RepositoryPath("go.mod"))
	const asNobody = "setpriv --reuid=65534 --regid=65534 --clear-groups env -C / HOME=/tmp "
	Contains(t, m.sh(asNobody+"sin version"), "commit "+headCommit(t))
	Contains(t, m.sh(asNobody+"sin demo --once"), "verified", "mismatch")
	Contains(t, m.sh(asNobody+"sin lookup "+good), "verified", "127.0.0.10")
	start(t, m.command(asNobody+"sin serve")...).awaitLog("serving DNS")
	Equal(t, good, outcome(dig(t, good)), "NOERROR 127.0.0.10")
	Equal(t, tampered, outcome(dig(t, tampered)), "SERVFAIL")
	return good
}

func TestGoInstallInAFreshCloneGivesAProgramThatWorksWithoutIt(t *testing.T) {
	clone, bin := t.TempDir(), t.TempDir()
	run(t, "git", "clone", "--quiet", "file://"+RepositoryPath("."), clone)
	// Go's own default, which a build machine may have turned off.
	output := run(t, "env", "-C", clone, "GOFLAGS="+os.Getenv("GOFLAGS")+" -buildvcs=auto", "GOBIN="+bin, "PATH="+bin+":"+os.Getenv("PATH"),
		"sh", "-ec", ManualBlock("docs/guides/production.md", "go install"))
	Equal(t, "a version in "+output, regexp.MustCompile(`(?m)^sin v\d+\.\d+\.\d+`).MatchString(output), true)

	m := newMachine(t)
	m.receive(filepath.Join(bin, "sin"), "sin")
	m.receive(filepath.Join(clone, "configs"), "configs")
	NoError(t, os.RemoveAll(clone))
	m.sh(ManualBlock("docs/guides/production.md", "systemd-sysusers"))
	good := tryOut(t, m)
	m.boot().sh(ManualBlock("docs/guides/resolver.md", "systemctl enable"))
	Equal(t, "under systemd", askPort53(t, good), "NOERROR 127.0.0.10")
}
