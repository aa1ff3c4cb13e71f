//go:build peers && linux

package integration

import (
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/strongname/strongname/internal/sandbox"
	. "github.com/strongname/strongname/internal/testkit"
)

func TestTheAnchoringStepsOfTheManual(t *testing.T) {
	addPublicIP(t)
	dir := t.TempDir()
	overlay(t, "/var/www")
	NoError(t, os.Symlink("/var/www/html", filepath.Join(dir, "example.com")))
	startNginx(t, dir, "")
	zone := "$ORIGIN example.com.\n$TTL 300\n@ SOA ns hostmaster 1 3600 600 86400 60\n@ NS ns\n@ A " + publicIP + "\nwww A 192.0.2.1\n"
	writeFile(t, dir, "example.com.zone", "%s", zone)
	serve := func(t *testing.T, zone string) {
		startNSDWithZones(t, map[string]string{".": sandbox.NewZone().Text(), "example.com.": zone})
		startSin(t, t.TempDir(), "--dns", "127.0.0.1:53")
	}
	var label string
	t.Run("signing", func(t *testing.T) {
		serve(t, zone)
		label = regexp.MustCompile(`mm--[a-z2-7-]+`).FindString(runConsole(t, dir, ManualBlock("docs/reference/dnssec.md", "ldns-keygen")))
	})
	serve(t, string(Must(os.ReadFile(filepath.Join(dir, "example.com.zone.signed")))))
	runConsole(t, dir, strings.ReplaceAll(ManualBlock("docs/reference/dnssec.md", "$ sin lookup"), "mm--FINGERPRINT", label))
}

func TestAnAnchorOutlivesAHijackedDelegation(t *testing.T) {
	owners, thiefs := signZone(t, "bank.test.", policyRecords+"www A 192.0.2.1", withNSEC), signZone(t, "bank.test.", policyRecords+"www A 192.0.2.66", withNSEC)
	root, tld := signAncestors(t, thiefs) // the registrar has changed the DS
	w := newWorld(t)
	strong := "www.bank.test." + publishAnchor(w, owners)
	startNginx(t, w.WebRoot, "")
	for served, want := range map[*signedZone][2]string{thiefs: {"NOERROR ad 192.0.2.66", "SERVFAIL"}, owners: {"SERVFAIL", "NOERROR ad 192.0.2.1"}} {
		t.Run(want[1], func(t *testing.T) {
			serveZones(t, []*signedZone{root, tld, served})
			state := t.TempDir()
			_ = exec.Command(sinBinary, "lookup", "--upstream", nsdAddr, "--state", state, "--allow-private", strong).Run() // only to learn the policy
			startSin(t, state, "--config", validatingConfig(t, root))
			Equal(t, "plain", outcome(dig(t, "www.bank.test")), want[0])
			Equal(t, "strong", outcome(dig(t, "+cd", strong)), want[1])
		})
	}
}

func TestAForgedAddressGetsNothingThroughDNSOrPostfix(t *testing.T) {
	w := newMailWorld(t)
	body := policyRecords + "@ MX 10 mx\nmx A 127.0.1.1\n_25._tcp.mx TLSA " + w.right.TLSA(3)
	honest, forged, swapped := signZone(t, "honest.test.", body, withNSEC3), signZone(t, "forged.test.", body, withNSEC), signZone(t, "swapped.test.", strings.Replace(body, "127.0.1.1", "127.0.1.2", 1), withNSEC)
	root, tld := signAncestors(t, honest, forged, swapped)
	serveZones(t, []*signedZone{root, tld, honest, forged, swapped})
	labels := map[*signedZone]string{}
	for _, z := range []*signedZone{honest, forged, swapped} {
		labels[z] = publishAnchor(w.World, z)
	}
	startNginx(t, w.WebRoot, "")
	upstream := startForger(t, sandbox.ForgedAddress("mx.forged.test", "127.0.1.3"))
	start(t, slices.Concat([]string{sinBinary, "serve", "--upstream", upstream, "--state", t.TempDir()}, mailFlags)...).awaitLog("serving milter")

	Equal(t, "plain", outcome(dig(t, "-p", "53", "mx.forged.test")), "NOERROR 127.0.1.3")
	output := dig(t, "-p", "53", "+cd", "mx.forged.test."+labels[forged])
	Contains(t, output, "status: SERVFAIL", "EDE: 6 (DNSSEC Bogus)")
	Lacks(t, output, "127.0.1.3")

	relay := startPostfix(t)
	for z, want := range map[*signedZone][]string{
		honest: {"status=sent"}, forged: {"status=deferred", "DNSSEC bogus"}, swapped: {"status=deferred", "matches none of its TLSA records"},
	} {
		for _, to := range []string{"a@" + z.apex + labels[z], "a@" + labels[z] + "." + strings.TrimSuffix(z.apex, ".")} {
			Contains(t, Talk(t, "tcp", relayAddr, "EHLO").Send(sender, to, letter), "250 ")
			relay.awaitStatus(to, want...)
		}
	}
	Equal(t, "connections to the forged address", w.bare.Connections(), 0)
	Equal(t, "senders heard by the wrong key", len(w.wrong.Senders()), 0)
	Equal(t, "messages", w.right.Accepted(), 2)
}
