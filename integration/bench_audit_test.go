//go:build peers && linux

package integration

import (
	"encoding/base64"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/strongname/strongname/internal/sandbox"
	. "github.com/strongname/strongname/internal/testkit"
)

const (
	auditPolicies = 1000
	auditRounds   = 3
)

// publishForAudit gives every policy a pin, and every tenth an OpenPGP key too.
func publishForAudit(world World) (hosts []string) {
	pin := MailHost{Identity: Must(sandbox.NewIdentity("mx.test", nil))}.PinRule()
	for i := range auditPolicies {
		domain, members := fmt.Sprintf("site%d.test", i), pin
		if i%10 == 0 {
			key := Must(sandbox.NewOpenPGPKey("gateway@"+domain, 0)).Public()
			members += fmt.Sprintf(`, "mail": {"recipients": {"*": {"openpgp": %q}}}`, base64.StdEncoding.EncodeToString(key))
		}
		hosts = append(hosts, domain+"."+world.PublishRules(domain, members))
	}
	return hosts
}

func writeCards(b *testing.B, contacts int, hosts []string) string {
	var cards strings.Builder
	for i := range contacts {
		line := fmt.Sprintf("EMAIL;TYPE=work:user%d@%s", i, hosts[i%len(hosts)])
		fmt.Fprintf(&cards, "BEGIN:VCARD\r\nVERSION:3.0\r\nFN:Contact %d\r\nN:%[1]d;Contact;;;\r\nTEL:+1 555 0100\r\n%s\r\n %s\r\nEND:VCARD\r\n", i, line[:75], line[75:])
	}
	return writeFile(b, b.TempDir(), "book.vcf", "%s", cards.String())
}

// BenchmarkAudit is a measurement of docs/reference/performance.md. Every run has an empty state directory.
func BenchmarkAudit(b *testing.B) {
	world := NewWorld(b)
	hosts := publishForAudit(world)
	requests := func() (n int) {
		for i := range auditPolicies {
			n += world.Requests(fmt.Sprintf("site%d.test", i))
		}
		return n
	}
	for _, load := range []struct {
		contacts, policies int
		format             string
	}{
		{10_000, 100, "json"}, {10_000, auditPolicies, "json"}, {100_000, auditPolicies, "json"},
		{100_000, auditPolicies, "text"}, {100_000, auditPolicies, "csv"}, {100_000, auditPolicies, "html"},
	} {
		b.Run(fmt.Sprintf("%d-contacts-%d-policies-%s", load.contacts, load.policies, load.format), func(b *testing.B) {
			book, dir := writeCards(b, load.contacts, hosts[:load.policies]), b.TempDir()
			var seconds []float64
			peak := 0.0
			for b.Loop() {
				for range auditRounds {
					// A child of this process would start with its peak memory.
					audit := exec.Command("/usr/bin/time", append([]string{"-f", "%M"}, auditCommand(b, world, "--format", load.format, "--fail-on", "broken", book).Args...)...)
					report, messages := Must(os.Create(filepath.Join(dir, "report"))), new(strings.Builder)
					audit.Stdout, audit.Stderr = report, messages
					before, began := requests(), time.Now()
					NoError(b, audit.Run())
					seconds = append(seconds, time.Since(began).Seconds())
					var kilobytes float64
					Must(fmt.Sscan(messages.String(), &kilobytes))
					peak = max(peak, kilobytes/1024)
					Equal(b, "fetches", requests()-before, load.policies)
					NoError(b, report.Close())
				}
			}
			b.ReportMetric(0, "ns/op")
			b.ReportMetric(median(seconds, func(s float64) float64 { return s }), "s")
			b.ReportMetric(peak, "peak-MB")
		})
	}
}
