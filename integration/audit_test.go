//go:build peers && linux

package integration

import (
	"encoding/json"
	"fmt"
	"html"
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/strongname/strongname/internal/sandbox"
	. "github.com/strongname/strongname/internal/testkit"
)

func auditCommand(t testing.TB, world World, args ...string) *exec.Cmd {
	return exec.Command(sinBinary, append([]string{"audit", "--upstream", world.DNS.Addr.String(), "--allow-private", "--state", t.TempDir(), "--fail-on", "never"}, args...)...)
}

// pageDriver uses the report in a frame, and writes down what it sees at each step.
const pageDriver = `<!doctype html><pre id="seen"></pre><iframe src="/report" width="1200" height="800"></iframe><script>
onload = () => {
  const frame = frames[0], $ = selector => frame.document.querySelector(selector), seen = {};
  const note = step => {
    const names = [...frame.document.querySelectorAll("tbody bdi")].map(name => name.textContent);
    seen[step] = [names.length, $("#tally").textContent, ...names.slice(0, 2)].join("|");
  };
  const type = text => { $("#search").value = text; $("#search").dispatchEvent(new frame.Event("input")); };
  note("at first");
  $("#more").click(); note("more");
  type("ZOE"); note("search");
  type("nobody"); note("no match");
  type(""); $("#levels .protected").click(); note("protected");
  $("#levels .protected").click(); $("#levels .plain").click(); type("friend");
  $("th:nth-child(2) button").click(); note("by name");
  $("th:nth-child(2) button").click(); note("by name, descending");
  const share = level => Math.round(100 * $("#chart ." + level).getBoundingClientRect().width / $("#chart").getBoundingClientRect().width);
  seen["plain share"] = share("plain") + "%";
  seen["styled"] = frame.getComputedStyle($("#chart .broken")).fill;
  seen["injected"] = [frame.document.images.length, frame.document.title].join("|");
  document.getElementById("seen").textContent = JSON.stringify(seen);
};
</script>`

func TestTheAuditPageInChromium(t *testing.T) {
	const markup = `</template><img src=/image onerror=document.title=1><script>document.title=2</script>`
	world := NewWorld(t)
	book := fmt.Sprintf("Name\tEmail\nAlice\ta@good.test.%s\n%s\tb@weak.test.mm--mddk\n", world.PublishRules("good.test", `"tls": {}`), markup)
	for i := range 247 {
		book += fmt.Sprintf("Friend %d\tf%[1]d@plain.test\n", i+8)
	}
	book += "Zoë\tz@plain.test\n"
	report := Must(auditCommand(t, world, "--format", "html", writeFile(t, t.TempDir(), "book", "%s", book)).Output())

	var otherRequests atomic.Int32
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		switch r.URL.Path {
		case "/", "/favicon.ico":
			_, _ = io.WriteString(w, pageDriver)
		case "/report":
			_, _ = w.Write(report)
		default:
			otherRequests.Add(1)
		}
	}))
	defer server.Close()
	// These tests run as root, for whom Chromium has no sandbox.
	browser := start(t, "env", "HOME="+t.TempDir(), "chromium", "--headless", "--no-sandbox", "--disable-gpu", "--disable-quic", "--no-first-run",
		"--disable-background-networking", "--disable-component-update", "--disable-sync", "--user-data-dir="+t.TempDir(), "--dump-dom", server.URL)
	Eventually(t, "Chromium is done", func() bool { return !browser.running() })
	match := regexp.MustCompile(`<pre id="seen">(.+?)</pre>`).FindStringSubmatch(browser.log())
	if match == nil {
		t.Fatal("the driver did not finish")
	}
	var seen map[string]string
	NoError(t, json.Unmarshal([]byte(html.UnescapeString(match[1])), &seen))
	for step, want := range map[string]string{
		"at first":            "200|Showing 200 of 250|" + markup + "|Alice",
		"more":                "250|Showing 250 of 250|" + markup + "|Alice",
		"search":              "1|Showing 1 of 1|Zoë",
		"no match":            "0|No address matches",
		"protected":           "1|Showing 1 of 1|Alice",
		"by name":             "200|Showing 200 of 247|Friend 8|Friend 9",
		"by name, descending": "200|Showing 200 of 247|Friend 254|Friend 253",
		"plain share":         "99%",
		"styled":              "rgb(194, 47, 47)",
		"injected":            "0|Address book audit",
	} {
		Equal(t, step, seen[step], want)
	}
	Equal(t, "other requests", otherRequests.Load(), 0)
}

func TestTheAuditOnATerminal(t *testing.T) {
	world := NewWorld(t)
	book := writeFile(t, t.TempDir(), "book", "a@good.test.%s", world.PublishRules("good.test", `"tls": {}`))
	onTerminal := func(noColour string) string {
		return run(t, "env", "TERM=xterm", "NO_COLOR="+noColour, "script", "-qec", strings.Join(auditCommand(t, world, book).Args, " "), "/dev/null")
	}
	Contains(t, onTerminal(""), "checking strong names", "\x1b[1;32mAll is well (1)")
	Lacks(t, onTerminal("1"), "\x1b[1")
}

func TestTheAuditExamplesOfTheManual(t *testing.T) {
	dir := hostExampleDomain(t)
	identity, certificate, _ := savedIdentity(t, "example.com", nil)
	mx := Must(sandbox.StartMX(publicIP+":25", sandbox.Presenting(identity.TLS())))
	t.Cleanup(mx.Close)
	published := runConsole(t, dir, "$ sin policy new --domain example.com "+certificate+"\n$ sin policy publish --dir htdocs policy.json")
	full := regexp.MustCompile(`you@example.com.mm--\S+`).FindString(published)
	card := func(address string) string {
		return "BEGIN:VCARD\r\nFN:You\r\nEMAIL:" + address + "\r\nEND:VCARD\r\n"
	}
	writeFile(t, dir, "contacts.vcf", "%s", card(full[:strings.LastIndex(full, "-")]))
	writeFile(t, dir, "contacts.csv", "Name,Email\nYou,%s\n", full)
	writeFile(t, dir, ".contacts/you.vcf", "%s", card(full))

	commands := ManualBlock("docs/guides/auditor.md", "sin audit contacts.vcf") + ManualBlock("docs/guides/auditor.md", "--format html") +
		ManualBlock("docs/guides/auditor.md", "--probe") + ManualBlock("docs/guides/auditor.md", "--fix")
	output := run(t, "bash", "-ec", "cd "+dir+"; export HOME=$PWD XDG_STATE_HOME=$PWD\n"+commands)
	Contains(t, output, "The fingerprint has 220 bits", "example.com["+publicIP+"]: TLS 1.3", "addresses improved: 1")
	Contains(t, string(Must(os.ReadFile(filepath.Join(dir, "audit.html")))), "<h1>1 of 1 strong address is protected</h1>")
	Equal(t, "improved.vcf", string(Must(os.ReadFile(filepath.Join(dir, "improved.vcf")))), card(full))
}
