//go:build peers && linux

package integration

import (
	"fmt"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/strongname/strongname/internal/sandbox"
	. "github.com/strongname/strongname/internal/testkit"
)

// The tests run one at a time in a network of their own, so addresses are fixed.
const (
	nsdAddr     = "127.0.0.1:5400"
	sinAddr     = "127.0.0.1:5300"
	unboundAddr = "127.0.0.1:5401"
	// A public address, held by this namespace's loopback interface.
	publicIP = "192.0.1.1"
)

// newWorld returns a world whose zone and files are for NSD and nginx to serve.
func newWorld(t testing.TB) World {
	t.Helper()
	world := NewWorld(t)
	world.WebPort = 443
	return world
}

func startNSD(t testing.TB, zone string, prefix ...string) *process {
	t.Helper()
	return startNSDWithZones(t, map[string]string{".": zone}, prefix...)
}

// startNSDWithZones takes each zone's text by its apex.
func startNSDWithZones(t testing.TB, zones map[string]string, prefix ...string) *process {
	t.Helper()
	dir, clauses := t.TempDir(), ""
	for apex, text := range zones {
		clauses += fmt.Sprintf("zone:\n  name: %q\n  zonefile: %q\n", apex, writeFile(t, dir, apex+"zone", "%s", text))
	}
	config := writeFile(t, dir, "nsd.conf", `server:
  ip-address: %s
  username: ""
  database: ""
  pidfile: ""
  zonelistfile: "%s/zones"
  xfrdfile: "%[2]s/xfrd"
  xfrdir: "%[2]s"
  rrl-ratelimit: 0
  minimal-responses: yes
remote-control:
  control-enable: no
%[3]s`, strings.Replace(nsdAddr, ":", "@", 1), dir, clauses)
	return start(t, append(prefix, "nsd", "-d", "-c", config)...).awaitDNS(nsdAddr)
}

// startUnbound forwards to NSD and does not validate. The settings go in its "server" clause.
func startUnbound(t testing.TB, settings ...string) *process {
	t.Helper()
	return startUnboundBefore(t, nsdAddr, settings...)
}

func startUnboundBefore(t testing.TB, upstream string, settings ...string) *process {
	t.Helper()
	config := writeFile(t, t.TempDir(), "unbound.conf", `server:
  interface: %s
  module-config: "iterator"
  do-not-query-localhost: no
  local-zone: "test." nodefault
  username: ""
  chroot: ""
  pidfile: ""
  use-syslog: no
  %s
forward-zone:
  name: "."
  forward-addr: %s
`, strings.Replace(unboundAddr, ":", "@", 1), strings.Join(settings, "\n  "), strings.Replace(upstream, ":", "@", 1))
	return start(t, "unbound", "-d", "-c", config).awaitDNS(unboundAddr)
}

// savedIdentity also returns the files of the certificate and the key.
func savedIdentity(t testing.TB, host string, issuer *sandbox.Identity) (identity *sandbox.Identity, certificate, key string) {
	dir := t.TempDir()
	identity, certificate, key = Must(sandbox.NewIdentity(host, issuer)), filepath.Join(dir, "cert.pem"), filepath.Join(dir, "key.pem")
	NoError(t, identity.WritePEM(certificate, key))
	return identity, certificate, key
}

// startNginx serves a directory for each host name on port 443, under a
// certificate that nobody trusts.
func startNginx(t testing.TB, webRoot, extra string) *process {
	t.Helper()
	return startNginxWith(t, webRoot, "", extra)
}

// startNginxWith takes further directives for the "http" block and for the "server" block.
func startNginxWith(t testing.TB, webRoot, inHTTP, inServer string) *process {
	t.Helper()
	dir := t.TempDir()
	NoError(t, Must(sandbox.NewIdentity("untrusted.test", nil)).WritePEM(filepath.Join(dir, "cert.pem"), filepath.Join(dir, "key.pem")))
	config := writeFile(t, dir, "nginx.conf", `daemon off; master_process off; pid %s/pid;
events {}
http {
  access_log off;
  %s
  server {
    listen 443 ssl;
    ssl_certificate %[1]s/cert.pem;
    ssl_certificate_key %[1]s/key.pem;
    root %[3]s/$host;
    %[4]s
  }
}
`, dir, inHTTP, webRoot, inServer)
	return start(t, "nginx", "-e", "stderr", "-c", config).awaitPort("127.0.0.1:443")
}

func startSin(t testing.TB, state string, flags ...string) *process {
	t.Helper()
	return start(t, slices.Concat([]string{sinBinary, "serve", "--upstream", nsdAddr, "--state", state}, flags)...).awaitLog("serving ")
}

// dig asks sin, unless the arguments name another server.
func dig(t testing.TB, args ...string) string {
	t.Helper()
	if !strings.HasPrefix(args[0], "@") {
		args = append([]string{"@127.0.0.1"}, args...)
	}
	return run(t, slices.Concat([]string{"dig", "-r", "-p", "5300", "+noidnin", "+noidnout", "+tries=1", "+time=20"}, args)...)
}

var (
	digStatus  = regexp.MustCompile(`status: (\w+)`)
	digAD      = regexp.MustCompile(`;; flags:[^;]* ad`)
	digAnswers = regexp.MustCompile(`(?s)ANSWER SECTION:\n(.*?)\n\n`)
)

// outcome sums up dig's output as the status, "ad" if set, and each answer's data.
func outcome(output string) string {
	text := digStatus.FindStringSubmatch(output)[1]
	if digAD.MatchString(output) {
		text += " ad"
	}
	if section := digAnswers.FindStringSubmatch(output); section != nil {
		for line := range strings.Lines(section[1]) {
			text += " " + strings.Join(strings.Fields(line)[4:], " ")
		}
	}
	return text
}
