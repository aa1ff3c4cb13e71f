//go:build peers && linux

package integration

import (
	"crypto/x509"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/strongname/strongname/internal/sandbox"
	. "github.com/strongname/strongname/internal/testkit"
	"github.com/strongname/strongname/internal/testkit/authkit"
)

// The addresses of docs/reference/fleet.md, which the tests give to their own loopback interface.
const balancerIP, redisIP, firstNodeIP, secondNodeIP = "192.0.2.1", "192.0.2.10", "192.0.2.11", "192.0.2.12"

// A manualFleet has the files that the manual describes, in dir.
type manualFleet struct {
	t   *testing.T
	dir string
	ca  *sandbox.Identity
}

func newManualFleet(t *testing.T) manualFleet {
	for _, ip := range []string{balancerIP, redisIP, firstNodeIP, secondNodeIP} {
		run(t, "ip", "address", "add", ip, "dev", "lo")
		t.Cleanup(func() { run(t, "ip", "address", "del", ip+"/32", "dev", "lo") })
	}
	f := manualFleet{t, t.TempDir(), Must(sandbox.NewIdentity("ca.test", nil, func(c *x509.Certificate) { c.ExtKeyUsage = nil }))}
	NoError(t, f.ca.WritePEM(f.path("redis-ca.pem"), f.path("ca.key")))
	run(t, "openssl", "req", "-x509", "-newkey", "rsa:2048", "-noenc", "-subj", "/CN=redis", "-addext", "subjectAltName=IP:"+redisIP,
		"-CA", f.path("redis-ca.pem"), "-CAkey", f.path("ca.key"), "-out", f.path("server.pem"), "-keyout", f.path("server.key"))
	writeFile(t, f.dir, "redis.password", "PASSWORD\n")
	return f
}

func (f manualFleet) path(name string) string { return filepath.Join(f.dir, name) }

func (f manualFleet) save(name, text string) string {
	return writeFile(f.t, f.dir, name, "%s", strings.NewReplacer("/etc/redis", f.dir, "/etc/sin", f.dir).Replace(text))
}

func (f manualFleet) startRedis(extra string) *process {
	config := f.save("redis.conf", ManualBlock("docs/reference/fleet.md", "tls-port")+extra)
	return start(f.t, "redis-server", config, "--dir", f.t.TempDir()).awaitLog("Ready to accept")
}

func (f manualFleet) startNode(ip string) *process {
	config := f.save("sin.toml", ManualBlock("docs/reference/fleet.md", "[redis]"))
	return startSin(f.t, f.path(ip), "--config", config, "--allow-private", "--dns", ip+":53")
}

// askFleet returns the addresses of a name, or else the code, and then the reason.
func askFleet(ip, name string) string {
	client := dns.Client{Timeout: 20 * time.Second, Dialer: &net.Dialer{LocalAddr: &net.UDPAddr{IP: net.ParseIP(balancerIP)}}}
	reply, _, err := client.Exchange(new(dns.Msg).SetQuestion(name+".", dns.TypeA).SetEdns0(1232, false), ip+":53")
	if err != nil {
		return err.Error()
	}
	text := dns.RcodeToString[reply.Rcode]
	for _, rr := range reply.Answer {
		text += " " + dns.Field(rr, 1)
	}
	return fmt.Sprint(text, reply.Extra)
}

func TestTwoNodesBehindDnsdistAgree(t *testing.T) {
	f, world, authority := newManualFleet(t), newWorld(t), authkit.NewAuthority()
	numbered := func(serial int) []byte {
		record := fmt.Sprintf(`"dns": {"records": ["www.rotating.test. A 203.0.113.%d"]}`, serial)
		return authority.Sign(NumberedRules("rotating.test", serial, time.Hour, record), 0, 1)
	}
	rotating := "www.rotating.test." + world.PublishAuthority("rotating.test", authority)
	world.PublishUpdate("rotating.test", authority, numbered(2))
	withheld := world.PublishRules("withheld.test", `"dns": {"records": ["withheld.test. A 203.0.113.1"]}`) + ".withheld.test"
	absent := world.Serve("absent.test", Fingerprint([]byte("absent"), 240), nil) + ".absent.test"
	const unchecked = "203.0.113.66"
	world.Host(withheld, "A "+unchecked)
	world.Host(absent, "A "+unchecked)
	startNSD(t, world.Zone.Text())
	startNginx(t, world.WebRoot, "")
	redis, first, second := f.startRedis(""), f.startNode(firstNodeIP), f.startNode(secondNodeIP)
	balancer := f.save("dnsdist.conf", ManualBlock("docs/reference/fleet.md", "newServer")+`setSecurityPollSuffix("")`)
	start(t, "dnsdist", "--supervised", "--disable-syslog", "-C", balancer).awaitDNS(balancerIP + ":53")

	awaitAnswer := func(ip, name, want string) {
		Eventually(t, ip+" says "+want, func() bool { return strings.Contains(askFleet(ip, name), want) })
	}
	everyNodeSays := func(name string, want ...string) {
		t.Helper()
		for range 4 {
			Contains(t, askFleet(balancerIP, name), want...)
		}
	}
	awaitAnswer(firstNodeIP, absent, unchecked)
	awaitAnswer(secondNodeIP, absent, unchecked)

	// One node sees the truth, and then the publisher is taken over.
	Contains(t, askFleet(firstNodeIP, withheld), "NOERROR 203.0.113.1")
	Contains(t, askFleet(firstNodeIP, rotating), "NOERROR 203.0.113.2")
	NoError(t, os.RemoveAll(filepath.Join(world.WebRoot, "policy.withheld.test")))
	world.PublishUpdate("rotating.test", authority, numbered(1))
	everyNodeSays(withheld, "NOERROR 203.0.113.1", "verified")
	everyNodeSays(rotating, "NOERROR 203.0.113.2")
	second.awaitLog("rollback=true") // so dnsdist did use it

	update := writeFile(t, f.dir, "update", "%s", numbered(3))
	run(t, "sin", "policy", "import", "--config", f.path("sin.toml"), "--state", t.TempDir(), "--update", update, rotating, writeFile(t, f.dir, "authority", "%s", authority.Document()))
	awaitAnswer(firstNodeIP, rotating, "203.0.113.3")
	awaitAnswer(secondNodeIP, rotating, "203.0.113.3")

	redis.kill()
	everyNodeSays(absent, "SERVFAIL", "the shared store does not answer")
	everyNodeSays(withheld, "NOERROR 203.0.113.1")
	everyNodeSays(rotating, "NOERROR 203.0.113.3")

	// Redis comes back empty, and so does the second node.
	second.kill()
	NoError(t, os.RemoveAll(f.path(secondNodeIP)))
	f.startRedis("")
	f.startNode(secondNodeIP)
	for name, want := range map[string]string{withheld: "NOERROR 203.0.113.1", rotating: "NOERROR 203.0.113.3"} {
		Eventually(t, "the fleet is whole again", func() bool {
			answer := askFleet(secondNodeIP, name)
			if !strings.Contains(answer, want) && !strings.HasPrefix(answer, "SERVFAIL") {
				t.Fatalf("%s: %s", name, answer)
			}
			return strings.Contains(answer, want)
		})
	}
	Lacks(t, first.log(), "PASSWORD", "redis: ")
}

func TestRedisIsUsedOnlyWithTheRightCertificatesAndPassword(t *testing.T) {
	f := newManualFleet(t)
	f.startRedis("tls-auth-clients yes\ntls-ca-cert-file /etc/redis/redis-ca.pem\nbind 192.0.2.10 192.0.2.11\n")
	run(t, "openssl", "req", "-x509", "-newkey", "ed25519", "-noenc", "-subj", "/CN=node",
		"-CA", f.path("redis-ca.pem"), "-CAkey", f.path("ca.key"), "-out", f.path("client.pem"), "-keyout", f.path("client.key"))
	_, otherCA, _ := savedIdentity(t, "ca.test", nil)
	f.save("wrong.password", "hunter2")
	rules := Rules("example.test", "")
	strong, document := sandbox.Label(Fingerprint(rules, 240))+".example.test", f.save("policy.json", string(rules))
	good := ManualBlock("docs/reference/fleet.md", "[redis]") + "cert = 'client.pem'\nkey = 'client.key'\n"
	imported := func(config string) string {
		command := start(t, "sin", "policy", "import", "--config", f.save("sin.toml", config), "--state", t.TempDir(), strong, document)
		<-command.exited
		return command.log()
	}
	Contains(t, imported(good), "the name is verified")
	for want, change := range map[string][2]string{
		"WRONGPASS":                     {"redis.password", "wrong.password"},
		"unknown authority":             {"/etc/sin/redis-ca.pem", otherCA},
		"not " + firstNodeIP:            {redisIP, firstNodeIP},
		"cannot use the shared store":   {"cert = 'client.pem'\nkey", "#"},
		`must begin with "rediss://"`:   {"rediss:", "redis:"},
		"server.key is not the key of ": {"client.key", "server.key"},
	} {
		output := imported(strings.Replace(good, change[0], change[1], 1))
		Contains(t, output, want)
		Lacks(t, output, "verified", "hunter2", "PASSWORD")
	}
}
