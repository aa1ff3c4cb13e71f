//go:build peers && linux

package integration

import (
	"slices"
	"testing"
	"time"

	"github.com/strongname/strongname/internal/sandbox"
	. "github.com/strongname/strongname/internal/testkit"
)

// BenchmarkEncryptedMisses is a measurement of docs/reference/performance.md. The upstream
// shares the machine and limits the rate, so sin's own CPU time is given too.
func BenchmarkEncryptedMisses(b *testing.B) {
	zone, c := sandbox.NewZone(), newCredentials(b)
	NoError(b, zone.Add("*.bench.test. A 192.0.2.1", "*.bench.test. A 192.0.2.2"))
	startNSD(b, zone.Text())
	for _, server := range encryptedServers {
		b.Run(server.name, func(b *testing.B) {
			server.start(b, c)
			sin, queries := startSinWithUpstream(b, server.scheme+"://127.0.0.1#pin="+c.Pin()), newQueries("bench.test", allNames)
			for b.Loop() {
				result := measure(sin, func() tally { return load(queries, 2*time.Second) })
				Equal(b, "lost or wrong", result.bad, 0)
				b.ReportMetric(result.perSecond, "misses/s")
				b.ReportMetric(result.cpuMicros, "CPU-µs/miss")
				b.ReportMetric(result.residentMB, "peak-MB")
				delays := pace(b, queries, 1000, 1000)
				slices.Sort(delays)
				b.ReportMetric(delays[len(delays)/2].Seconds()*1e6, "median-µs")
			}
			b.ReportMetric(0, "ns/op")
		})
	}
}
