//go:build peers && linux

package integration

import (
	"slices"
	"testing"
	"time"

	. "github.com/strongname/strongname/internal/testkit"
)

// BenchmarkValidatedHits is a measurement of docs/reference/performance.md. Each kind of
// name is set beside one of the same length that is not validated.
func BenchmarkValidatedHits(b *testing.B) {
	zone := signZone(b, "bench.test.", policyRecords+"* A 192.0.2.1\n* A 192.0.2.2", withNSEC)
	root, tld := signAncestors(b, zone)
	serveZones(b, []*signedZone{root, tld, zone}, pinnedTo(loadCore)...)
	w := newWorld(b)
	sin := []string{sinBinary, "serve", "--upstream", nsdAddr, "--state", b.TempDir(), "--allow-private"}
	contenders := []*contender{
		{name: "sin", suffix: "bench.test", command: sin},
		{name: "sin-validating", suffix: "bench.test", command: slices.Concat(sin, []string{"--config", validatingConfig(b, root)})},
		{name: "sin-strong", suffix: w.PublishRules("bench.test", "") + ".bench.test", command: sin},
		{name: "sin-anchored", suffix: publishAnchor(w, zone) + ".bench.test", command: sin},
	}
	startNginx(b, w.WebRoot, "")
	rate := compareRates(b, contenders, func(c *contender, server *process) sample {
		queries := warm(b, c)
		validated := c == contenders[1] || c == contenders[3]
		Equal(b, c.name+" sets AD", digAD.MatchString(dig(b, "h0000001."+c.suffix)), validated)
		return measure(server, func() tally { return load(queries, 2*time.Second) })
	})
	b.ReportMetric(rate["sin-validating"].perSecond/rate["sin"].perSecond, "validated/plain")
	b.ReportMetric(rate["sin-anchored"].perSecond/rate["sin-strong"].perSecond, "anchored/strong")
}
