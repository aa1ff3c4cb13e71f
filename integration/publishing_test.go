//go:build peers && linux

package integration

import (
	"crypto/tls"
	"encoding/base64"
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/strongname/strongname/internal/sandbox"
	. "github.com/strongname/strongname/internal/testkit"
	"github.com/strongname/strongname/internal/testkit/authkit"
	"github.com/strongname/strongname/policy"
	"github.com/strongname/strongname/policy/condition"
)

// An owner has example.com on NSD, nginx and a mail host, and follows docs/guides/domain-owner.md.
type owner struct {
	t           *testing.T
	dir, state  string
	steps       []string
	fingerprint string
	sin         *process
	mx          *sandbox.MX
	oldKey      *sandbox.Identity
	newKey      *sandbox.Identity
	shown       atomic.Pointer[sandbox.Identity]
}

func newOwner(t *testing.T) *owner {
	t.Helper()
	addPublicIP(t)
	o := &owner{t: t, dir: t.TempDir(), state: t.TempDir(), steps: blocks("docs/guides/domain-owner.md", "console")}
	o.oldKey, o.newKey = Must(sandbox.NewIdentity("mx.example.com", nil)), Must(sandbox.NewIdentity("mx.example.com", nil))
	NoError(t, o.oldKey.WritePEM(o.path("server.pem"), o.path("server.key")))
	NoError(t, o.newKey.WritePEM(o.path("new-server.pem"), o.path("new-server.key")))
	o.shown.Store(o.oldKey)
	o.mx = Must(sandbox.StartMX(publicIP+":25", &tls.Config{GetCertificate: func(*tls.ClientHelloInfo) (*tls.Certificate, error) {
		return new(o.shown.Load().TLS()), nil
	}}))
	t.Cleanup(o.mx.Close)

	overlay(t, "/var/www")
	NoError(t, os.Symlink("/var/www/html", o.path("example.com")))
	startNginx(t, o.dir, "")
	zone := sandbox.NewZone()
	for _, line := range []string{"example.com. A " + publicIP, "example.com. MX 10 mx.example.com.", "mx.example.com. A " + publicIP} {
		NoError(t, zone.Add(line))
	}
	writeFile(t, o.dir, "example.com.zone", "%s", zone.Text())
	return o
}

func (o *owner) path(name string) string { return filepath.Join(o.dir, name) }

// withZone runs a part of the test with NSD on the zone file as it now is.
func (o *owner) withZone(name string, part func()) {
	outer := o.t
	if !outer.Run(name, func(t *testing.T) {
		o.t = t
		startNSD(t, string(Must(os.ReadFile(o.path("example.com.zone")))))
		o.startSin()
		part()
	}) {
		outer.FailNow()
	}
	o.t = outer
}

func (o *owner) startSin() {
	o.sin = startSinForMail(o.t, o.state, "--config", writeFile(o.t, o.dir, "sin.toml", "refresh_seconds = 1"))
}

// follow runs the guide's next block.
func (o *owner) follow() string {
	o.t.Helper()
	script, expected := splitConsole(o.dir, o.steps[0])
	o.steps = o.steps[1:]
	output := run(o.t, "bash", "-euo", "pipefail", "-c", "umask 077; "+strings.ReplaceAll(script, "FINGERPRINT", o.fingerprint))
	if printed := regexp.MustCompile(`mandatory +you@example.com.mm--(\S+)`).FindStringSubmatch(output); printed != nil {
		o.fingerprint = printed[1]
	}
	Contains(o.t, strings.ReplaceAll(output, o.fingerprint, "FINGERPRINT"), expected...)
	return output
}

func (o *owner) name() string { return "example.com.mm--" + o.fingerprint }

func (o *owner) deliver() string {
	o.t.Helper()
	return Talk(o.t, "tcp", "127.0.0.1:2424", "LHLO").Send(sender, "alice@"+o.name(), letter)
}

func (o *owner) tlsa() string {
	return outcome(dig(o.t, "-p", "53", "TLSA", "_25._tcp."+o.name()))
}

// lookup fetches the rules again, whatever the state directory holds.
func (o *owner) lookup(state string) string {
	output, _ := exec.Command(sinBinary, "lookup", "--state", state, o.name()).CombinedOutput() // the text has the status
	return string(output)
}

// serveUpdate is an attacker with the run of the web server.
func (o *owner) serveUpdate(update []byte) {
	for _, path := range Must(filepath.Glob("/var/www/html/.well-known/srv/mmm-udf/*.current")) {
		NoError(o.t, os.WriteFile(path, update, 0o644))
	}
}

// sign makes an update by the published format, as "sin policy sign" would refuse to.
func (o *owner) sign(rules []byte, keys ...string) []byte {
	writeFile(o.t, o.dir, "message", "sin-policy-update:%s:%s", Must(os.ReadFile(o.path("authority"))), rules)
	var file struct{ Holders []string }
	NoError(o.t, json.Unmarshal(Must(os.ReadFile(o.path("authority.holders"))), &file))
	var holders []condition.Condition
	for _, holder := range file.Holders {
		holders = append(holders, Must(condition.Parse(holder)))
	}
	var signatures []condition.Fulfillment
	for _, key := range keys {
		text := run(o.t, "bash", "-c", "cd "+o.dir+"; sin udf derive "+key+" | sin condition sign --message-file message -")
		signatures = append(signatures, Must(condition.ParseFulfillment(strings.TrimSpace(text))))
	}
	whole := Must(condition.FulfillThreshold(uint32(len(keys)), condition.Unweighted(holders...), signatures...))
	return fmt.Appendf(nil, `{"policy": %q, "fulfillment": %q}`, base64.RawURLEncoding.EncodeToString(rules), whole)
}

func TestThePublishingGuideWordForWord(t *testing.T) {
	o := newOwner(t)
	o.withZone("a fixed name is made and published", func() { o.follow(); o.follow() })
	o.withZone("it resolves and takes mail", func() {
		Equal(o.t, "what the web server's user cannot read", run(o.t, "find", "/var/www/html", "!", "-perm", "-o=r"), "")
		Contains(o.t, o.follow(), "mx.example.com["+publicIP+"] meets the policy")
		Equal(o.t, "address", outcome(dig(o.t, "-p", "53", o.name())), "NOERROR "+publicIP)
		Contains(o.t, dig(o.t, "-p", "5400", "mx.mm--"+o.fingerprint+".example.com"), "DNAME", publicIP)
		Contains(o.t, o.deliver(), "250 ")
	})
	o.withZone("an authority is made and published", func() { o.follow(); o.follow(); o.follow() })
	o.withZone("the server's key is changed", func() {
		Contains(o.t, o.deliver(), "250 ")
		oldOnly := o.tlsa()
		o.follow()
		Eventually(o.t, "both keys are allowed", func() bool { return strings.Count(o.tlsa(), "3 1 1") == 2 })
		o.shown.Store(o.newKey)
		o.follow()
		Eventually(o.t, "the old key is withdrawn", func() bool { return strings.Count(o.tlsa(), "3 1 1") == 1 })
		Lacks(o.t, o.tlsa(), oldOnly)
		Contains(o.t, o.deliver(), "250 ")
		Equal(o.t, "messages", len(o.mx.Messages()), 3)
	})
	o.withZone("whoever has the old key and the web server gets nothing", o.attack)
	o.withZone("the policy is handed over", func() { Contains(o.t, o.follow(), string(policy.TypeAuthority), "forgotten") })
	Equal(t, "blocks of the guide left over", len(o.steps), 0)
}

func (o *owner) attack() {
	t := o.t
	o.shown.Store(o.oldKey)
	oldPin := fmt.Sprintf(`"tls": {"pins": [%q]}`, o.oldKey.Pin())
	live, accepted, tlsa := NumberedRules("example.com", 9, time.Hour, oldPin), len(o.mx.Messages()), o.tlsa()
	for _, c := range []struct {
		refusal string
		update  []byte
	}{
		{"not signed by this authority", o.sign(live, "a.key")},
		{"not signed by this authority", authkit.NewAuthority().Sign(live, 0, 1)},
		{"expired", o.sign(NumberedRules("example.com", 9, -time.Hour, oldPin), "a.key", "b.key")},
		{"rollback refused", Must(os.ReadFile(o.path("update-1.json")))},
	} {
		o.serveUpdate(c.update)
		for range 2 {
			Contains(t, o.lookup(o.state), "verified", "serial 3 stay in force", c.refusal)
			Contains(o.t, o.deliver(), "451 4.7.5", "is not pinned")
			Equal(t, "TLSA", o.tlsa(), tlsa)
			o.sin.kill()
			o.startSin()
		}
		if c.refusal != "rollback refused" {
			Contains(t, o.lookup(t.TempDir()), "invalid", c.refusal)
		}
	}
	Equal(t, "messages", len(o.mx.Messages()), accepted)

	// The same hand-made update is accepted once it is sound, so the refusals were for their own faults.
	o.serveUpdate(o.sign(live, "a.key", "b.key"))
	Eventually(t, "sound rules are followed", func() bool { return strings.HasPrefix(o.deliver(), "250 ") })
}
