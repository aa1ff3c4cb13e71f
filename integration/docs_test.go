//go:build peers && linux

package integration

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/strongname/strongname/internal/sandbox"
	. "github.com/strongname/strongname/internal/testkit"
)

// blocks returns a page's fenced blocks of one language.
func blocks(page, language string) (found []string) {
	for _, fence := range Fences(page) {
		if fence.Language == language {
			found = append(found, fence.Text)
		}
	}
	return found
}

// runConsole runs the "$ " lines of a block in one shell, and expects its other lines in the output.
func runConsole(t *testing.T, dir, block string) string {
	t.Helper()
	script, expected := splitConsole(dir, block)
	output := run(t, "bash", "-euo", "pipefail", "-c", script)
	Contains(t, output, expected...)
	return output
}

// splitConsole gives a script that answers "y" to whatever is asked.
func splitConsole(dir, block string) (script string, expected []string) {
	script = "cd " + dir + "; export XDG_STATE_HOME=$PWD\n"
	for line := range strings.Lines(block) {
		if command, ok := strings.CutPrefix(line, "$ "); ok {
			script += "{ " + command + "\n} <<<y\n"
		} else {
			expected = append(expected, strings.TrimSpace(line))
		}
	}
	return script, expected
}

// hostExampleDomain returns a directory whose htdocs is example.com, for every program of this host.
func hostExampleDomain(t *testing.T) string {
	addPublicIP(t)
	dir, zone := t.TempDir(), sandbox.NewZone()
	NoError(t, zone.Add("example.com. A "+publicIP))
	NoError(t, os.Symlink("htdocs", filepath.Join(dir, "example.com")))
	startNSD(t, zone.Text())
	startNginx(t, dir, "")
	startSin(t, t.TempDir(), "--dns", "127.0.0.1:53")
	return dir
}

func TestTheFingerprintExampleOfTheManual(t *testing.T) {
	runConsole(t, t.TempDir(), blocks("docs/reference/names.md", "console")[0])
}

func TestThePublishingStepsOfTheManual(t *testing.T) {
	dir := hostExampleDomain(t)
	writeFile(t, dir, "policy.json", "%s", blocks("docs/reference/formats.md", "json")[0])
	Contains(t, runConsole(t, dir, blocks("docs/reference/policies.md", "console")[0]), "verified: policy from example.com", "192.0.2.1")
}
