package main_test

import (
	"archive/tar"
	"compress/gzip"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	. "github.com/strongname/strongname/internal/testkit"
	"github.com/strongname/strongname/udf/name"
)

// The tests of this package read what an earlier release wrote. They use only commands and exported API.
const releasedDir = "testdata/released"

func readReleased(file string) []byte { return Must(os.ReadFile(filepath.Join(releasedDir, file))) }

// A releasedName is a line of names.txt.
type releasedName struct {
	name.Name
	origin, contentType string
}

func releasedNames(t *testing.T, kind string, count int) (names []releasedName) {
	t.Helper()
	for line := range strings.Lines(string(readReleased("names.txt"))) {
		if fields := strings.Fields(line); fields[0] == kind {
			names = append(names, releasedName{Must(name.Parse(fields[3])), fields[1], fields[2]})
		}
	}
	if len(names) != count {
		t.Fatalf("names.txt has %d names of the kind %q, want %d", len(names), kind, count)
	}
	return names
}

// unpackReleased returns a new directory with an archive's files.
func unpackReleased(t *testing.T, archive string) string {
	t.Helper()
	file := Must(os.Open(filepath.Join(releasedDir, archive)))
	defer file.Close()
	root := Must(os.OpenRoot(t.TempDir()))
	defer root.Close()
	reader := tar.NewReader(Must(gzip.NewReader(file)))
	for {
		header, err := reader.Next()
		if errors.Is(err, io.EOF) {
			return root.Name()
		}
		NoError(t, err)
		if header.Typeflag == tar.TypeDir {
			NoError(t, root.MkdirAll(header.Name, 0o700))
		} else {
			NoError(t, root.WriteFile(header.Name, Must(io.ReadAll(reader)), 0o600))
		}
	}
}

// copyReleased returns a new directory with another's files, in the mode that keys must have.
func copyReleased(t *testing.T, dir string) string {
	t.Helper()
	copied := t.TempDir()
	for _, file := range Must(os.ReadDir(filepath.Join(releasedDir, dir))) {
		NoError(t, os.WriteFile(filepath.Join(copied, file.Name()), readReleased(filepath.Join(dir, file.Name())), 0o600))
	}
	return copied
}

// runSin returns all that the program prints in a directory, and then its exit status.
func runSin(dir string, args ...string) string {
	command := exec.Command("sin", args...)
	command.Dir = dir
	output, _ := command.CombinedOutput() // the status tells
	return fmt.Sprintf("%s[%s]", output, command.ProcessState)
}

const succeeded, failed = "[exit status 0]", "[exit status 1]"

// startReleasedSite has site.test serve the site, and returns the flags that lead there.
func startReleasedSite(t *testing.T) (flags []string) {
	t.Helper()
	world := NewWorld(t)
	NoError(t, world.AddDomain("site.test"))
	NoError(t, os.CopyFS(filepath.Join(world.WebRoot, "policy.site.test"), os.DirFS(unpackReleased(t, "site.tar.gz"))))
	return []string{"--upstream", world.DNS.Addr.String(), "--allow-private", "--state", t.TempDir()}
}

func TestReleasedSiteServesItsNames(t *testing.T) {
	flags := startReleasedSite(t)
	for _, n := range releasedNames(t, "site", 3) {
		for _, bits := range []int{200, 220, 240} {
			short := Must(name.New(n.Plain(), Must(n.Labels()[0].Fingerprint.Truncate(bits)), name.Mandatory))
			// A new state directory, so that each is fetched.
			report := runSin(".", append([]string{"lookup", "--json", short.String()}, append(flags, "--state", t.TempDir())...)...)
			Contains(t, report, `"verified"`, `"network"`, n.contentType, recordOf(n), succeeded)
		}
	}
}

// recordOf is the text of the one record in a name's rules.
func recordOf(n releasedName) string {
	if strings.HasSuffix(n.contentType, "authority") {
		return "serial 2"
	}
	return "fixed"
}

func TestReleasedSiteTakesOnlyALaterUpdate(t *testing.T) {
	site := unpackReleased(t, "site.tar.gz")
	publish := func(serial string) string {
		return runSin(releasedDir+"/updates", "policy", "publish", "--offline", "--dir", site, "--update", "site.test."+serial, "site.test")
	}
	Contains(t, publish("1"), "serial", failed)
	Contains(t, publish("3"), succeeded)
	// Any that kept serial 2 would be at a path which today's program no longer writes.
	updates := Must(fs.Glob(os.DirFS(site), ".well-known/srv/mmm-udf/*.current"))
	Equal(t, "files of the update", len(updates), 8)
	for _, file := range updates {
		Equal(t, file, string(Must(os.ReadFile(filepath.Join(site, file)))), string(readReleased("updates/site.test.3")))
	}
}

func TestReleasedEnvelopeOpens(t *testing.T) {
	const content = "42 euros\n"
	dir := copyReleased(t, "envelope")
	Equal(t, "from the file", runSin(dir, "udf", "open", "--key", "earl.txt", "envelope"), content+succeeded)
	Equal(t, "from the site", runSin(dir, append([]string{"udf", "get", "earl.txt"}, startReleasedSite(t)...)...), content+succeeded)
}

func TestReleasedSigningCanBeFinishedOrBegunAgain(t *testing.T) {
	n := releasedNames(t, "signing", 1)[0].String()
	shares, rsa := []string{"--key", "b.share.1", "--key", "b.share.2"}, []string{"--key", "c.key"}
	sign := func(dir string, key []string, args ...string) string {
		return runSin(dir, append(append([]string{"policy", "sign", "-y"}, key...), args...)...)
	}
	expectInForce := func(dir, update string) {
		Contains(t, runSin(dir, "policy", "import", "--state", "state", "--update", update, n, "authority"), "verified", succeeded)
		Contains(t, runSin(dir, "policy", "show", "--state", "state", n), `TXT "serial 7"`, succeeded)
	}
	for _, key := range [][]string{shares, rsa} {
		dir := copyReleased(t, "signing")
		Contains(t, runSin(dir, "policy", "publish", "--offline", "--dir", "site", "--update", "update.json", "authority"), "1 of the 2 signatures", failed)
		Contains(t, sign(dir, key, "update.json"), "holder 1", succeeded)
		expectInForce(dir, "update.json")
	}

	dir := copyReleased(t, "signing")
	Contains(t, sign(dir, rsa, "--authority", "authority", "--out", "again.json", "rules.json"), "2 of 3", succeeded)
	Contains(t, sign(dir, shares, "again.json"), succeeded)
	expectInForce(dir, "again.json")
}
