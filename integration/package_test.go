//go:build peers && linux

package integration

import (
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	. "github.com/strongname/strongname/internal/testkit"
)

func installDeb() string { return ManualBlock("docs/guides/production.md", "apt install") }
func installRPM() string { return ManualBlock("docs/guides/production.md", "rpm -U") }

func (m *machine) install(command, dist string) *machine {
	m.t.Helper()
	m.receive(dist, "dist")
	m.sh(command)
	return m
}

func TestTheDebWorksAwayFromTheCheckout(t *testing.T) {
	tryOut(t, newMachine(t).install(installDeb(), release(t, "")))
}

func TestInstallingStartsNothingAndTouchesNeitherResolverNorRelay(t *testing.T) {
	accounts := regexp.MustCompile(`^/etc/(passwd|group|g?shadow|\.pwd\.lock)-?$`)
	for format, command := range map[string]string{"deb": installDeb(), "rpm": installRPM()} {
		t.Run(format, func(t *testing.T) {
			m := newMachine(t).boot()
			changed := m.changesIn("/etc", func() { m.install(command, release(t, "")) })
			Equal(t, "changes in /etc", strings.Join(slices.DeleteFunc(changed, accounts.MatchString), " "), "/etc/sin/sin.toml")
			Contains(t, m.sh("getent passwd sin"), "/var/lib/sin", "nologin")
			Equal(t, "units at work", m.sh("systemctl list-units --no-legend 'sin*'"), "")
			Equal(t, "after a reboot", m.boot().sh("systemctl list-units --no-legend 'sin*'"), "")
		})
	}
}

func TestBothPackagesHoldTheSameFiles(t *testing.T) {
	dist := release(t, "")
	deb, rpm := Must(filepath.Glob(dist + "/*.deb"))[0], Must(filepath.Glob(dist + "/*.rpm"))[0]
	inDeb := strings.Fields(run(t, "sh", "-c", `dpkg --fsys-tarfile "$0" | tar t | sed 's|^\.||; s|/$||'`, deb))
	inRPM := strings.Fields(run(t, "rpm", "-qlp", rpm))
	Contains(t, strings.Join(inRPM, "\n"), "/usr/bin/sin", "/usr/lib/systemd/system/sin-lmtp.socket", "/usr/share/man/man5/sin.toml.5.gz",
		"/usr/share/strongname/postfix/sin_transport", "/usr/share/strongname/prometheus/alerts.yml", "/usr/share/doc/strongname/docs/guides/production.md")
	onlyInRPM := slices.DeleteFunc(slices.Clone(inRPM), func(name string) bool { return slices.Contains(inDeb, name) })
	Equal(t, "only in the rpm", strings.Join(onlyInRPM, " "),
		"/usr/share/licenses/strongname /usr/share/licenses/strongname/LICENSES.txt /usr/share/zsh/site-functions/_sin")
	for _, name := range inRPM { // or it would conflict with the package that owns the directory
		Equal(t, name+" is ours", strings.Contains(name, "sin") || strings.Contains(name, "strongname"), true)
	}
	Equal(t, "the rpm's config files", run(t, "rpm", "-qcp", rpm), "/etc/sin/sin.toml\n")
	Equal(t, "the deb's", run(t, "dpkg", "--info", deb, "conffiles"), "/etc/sin/sin.toml\n")
}

func TestUnitsPagesAndCompletionsPassTheirOwnTools(t *testing.T) {
	m := newMachine(t).install(installDeb(), release(t, ""))
	// It exits with 0 after most complaints.
	Equal(t, "systemd-analyze verify", m.sh("systemd-analyze verify /usr/lib/systemd/system/sin{.service,-*.socket}"), "")
	Contains(t, m.sh("systemd-analyze security --offline=true --threshold=20 sin.service"), "OK")

	Equal(t, "mandoc", m.sh("cp /usr/share/man/man?/sin[.-]* . && gunzip ./*.gz && mandoc -T lint -W warning ./*.[15]"), "")
	var check func(command string)
	check = func(command string) {
		page := m.sh("mandoc -T ascii -O width=1000 " + strings.ReplaceAll(command, " ", "-") + `.1 | sed 's/.\x08//g'`)
		usage, rest, _ := strings.Cut(m.sh(command+" --help"), "\nFlags:\n")
		for _, flag := range regexp.MustCompile(`(?m)^ +(?:-\w, )?(--[\w-]+)`).FindAllStringSubmatch(rest, -1) {
			Contains(t, page+" --help", " "+flag[1])
		}
		_, children, _ := strings.Cut(usage, "Available Commands:")
		for _, child := range regexp.MustCompile(`(?m)^  (\w+)`).FindAllStringSubmatch(children, -1) {
			if child[1] != "help" {
				check(command + " " + child[1])
			}
		}
	}
	check("sin")
	settings := m.sh(`mandoc -T ascii -O width=1000 sin.toml.5 | sed 's/.\x08//g'`)
	for _, setting := range regexp.MustCompile(`(?m)^#?(\w+ = .*)`).FindAllStringSubmatch(snippet("sin.toml"), -1) {
		Contains(t, settings, setting[1])
	}
	Contains(t, m.sh("man -w sin-policy-new sin.toml"), "man1/sin-policy-new.1.gz", "man5/sin.toml.5.gz")
	m.sh("test -f /usr/share/doc/strongname/docs/guides/../../configs/postfix/main.cf") // as the manual links to it

	Contains(t, m.sh(`bash -c '. /usr/share/bash-completion/bash_completion; _completion_loader sin
		COMP_WORDS=(sin loo) COMP_CWORD=1 COMP_LINE="sin loo" COMP_POINT=7; __start_sin; echo "${COMPREPLY[@]}"'`), "lookup")
	Contains(t, m.sh(`fish -c 'complete -C "sin policy pub"'`), "publish")
	Equal(t, "zsh's completer", m.sh(`zsh -c 'autoload compinit; compinit -D; autoload +X _sin; echo $_comps[sin]'`), "_sin\n")
}
