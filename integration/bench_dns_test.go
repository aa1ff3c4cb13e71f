//go:build peers && linux

package integration

import (
	"fmt"
	"os"
	"slices"
	"sync"
	"testing"
	"text/tabwriter"
	"time"

	. "github.com/strongname/strongname/internal/testkit"
)

// The benchmarks are the measurements of docs/reference/performance.md.

func BenchmarkCacheHits(b *testing.B) {
	rate := compareRates(b, newContenders(b), func(c *contender, server *process) sample {
		queries := warm(b, c)
		load(queries, time.Second)
		return measure(server, func() tally { return load(queries, benchSeconds*time.Second) })
	})
	b.ReportMetric(rate["sin"].perSecond/rate["dnsdist"].perSecond, "sin/dnsdist")
	b.ReportMetric(rate["sin"].perSecond/rate["unbound"].perSecond, "sin/unbound")
	b.ReportMetric(rate["sin-strong"].perSecond/rate["sin"].perSecond, "strong/plain")
}

// The scrapes come every second, far more often than Prometheus's would.
func BenchmarkHitsWhileScraped(b *testing.B) {
	off := newContenders(b, "unbound", "dnsmasq", "dnsdist", "sin-strong")[0]
	on := &contender{name: "sin-scraped", suffix: off.suffix, command: append(slices.Clone(off.command), "--metrics", "9153")}
	rate := compareRates(b, []*contender{off, on}, func(c *contender, server *process) sample {
		queries := warm(b, c)
		load(queries, time.Second)
		var scraping sync.WaitGroup
		defer scraping.Wait()
		if c == on {
			scraping.Go(func() {
				for range benchSeconds {
					Contains(b, httpGet(monitorURL+"/metrics"), "sin_cache_hits_total")
					time.Sleep(900 * time.Millisecond)
				}
			})
		}
		return measure(server, func() tally { return load(queries, benchSeconds*time.Second) })
	})
	b.ReportMetric(rate["sin-scraped"].perSecond/rate["sin"].perSecond, "scraped/off")
}

// NSD shares the load's core and can be the limit, so CPU time is compared too.
func BenchmarkCacheMisses(b *testing.B) {
	rate := compareRates(b, newContenders(b, "sin-strong"), func(c *contender, server *process) sample {
		queries := newQueries(c.suffix, allNames)
		load(queries, time.Second)
		return measure(server, func() tally { return load(queries, benchSeconds*time.Second) })
	})
	b.ReportMetric(rate["sin"].perSecond/rate["unbound"].perSecond, "sin/unbound")
	b.ReportMetric(rate["unbound"].cpuMicros/rate["sin"].cpuMicros, "sin/unbound-by-CPU")
	b.ReportMetric(rate["sin"].perSecond/rate["dnsdist"].perSecond, "sin/dnsdist")
}

// dnsmasq forks for each connection, and closes it after 100 queries.
func BenchmarkStreamHits(b *testing.B) {
	rate := compareRates(b, newContenders(b, "dnsmasq", "dnsdist", "sin-strong"), func(c *contender, server *process) sample {
		queries := warm(b, c)
		loadOverTCP(queries, time.Second)
		return measure(server, func() tally { return loadOverTCP(queries, benchSeconds*time.Second) })
	})
	b.ReportMetric(rate["sin"].perSecond/rate["unbound"].perSecond, "sin/unbound")
}

func BenchmarkMemoryAfterManyNames(b *testing.B) {
	const names = 5_000_000
	c := newContenders(b, "unbound", "dnsmasq", "dnsdist", "sin-strong")[0]
	for b.Loop() {
		server, queries, total := c.start(b), newQueries(c.suffix, allNames), tally{}
		for total.right < names && total.wrong+total.lost == 0 {
			total.add(load(queries, time.Second))
		}
		Equal(b, "lost or wrong", total.wrong+total.lost, 0)
		b.ReportMetric(float64(total.right), "names")
		b.ReportMetric(server.peakResidentMB(), "peak-MB")
		server.kill()
	}
	b.ReportMetric(0, "ns/op")
}

// A stall of a virtual machine can decide the p99 of all rounds together, so the
// median of many short rounds is given beside it.
func BenchmarkLatency(b *testing.B) {
	const perSecond, rounds = 1000, 3 * benchRounds
	contenders := newContenders(b, "dnsmasq", "dnsdist", "sin-strong")
	delays := map[string][][]time.Duration{}
	for b.Loop() {
		for range rounds {
			for _, c := range contenders {
				server := c.start(b)
				for kind, queries := range map[string]*queries{" hits": warm(b, c), " misses": newQueries("cold."+c.suffix, allNames)} {
					delays[c.name+kind] = append(delays[c.name+kind], pace(b, queries, perSecond, 2*perSecond))
				}
				server.kill()
			}
		}
	}
	percentile := func(share float64) func([]time.Duration) float64 {
		return func(round []time.Duration) float64 {
			slices.Sort(round)
			return round[int(share*float64(len(round)))].Seconds() * 1e6
		}
	}
	p50, p99 := percentile(0.5), percentile(0.99)
	table := tabwriter.NewWriter(os.Stdout, 0, 0, 2, ' ', tabwriter.AlignRight)
	fmt.Fprintln(table, "\nserver\tp50 µs\tp99 µs\tp99 of all rounds µs\t")
	for _, kind := range []string{"hits", "misses"} {
		for _, c := range contenders {
			row := delays[c.name+" "+kind]
			fmt.Fprintf(table, "%s %s\t%.0f\t%.0f\t%.0f\t\n", c.name, kind, median(row, p50), median(row, p99), p99(slices.Concat(row...)))
		}
		b.ReportMetric(median(delays["sin "+kind], p99)/median(delays["unbound "+kind], p99), "p99-"+kind+"-sin/unbound")
	}
	NoError(b, table.Flush())
	b.ReportMetric(0, "ns/op")
}
