//go:build peers && linux

package integration

import (
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"runtime"
	"slices"
	"strconv"
	"strings"
	"testing"
	"text/tabwriter"
	"time"

	"github.com/miekg/dns"

	. "github.com/strongname/strongname/internal/testkit"
)

const (
	allNames     = 10_000_000
	hotNames     = 10_000
	benchRounds  = 5
	benchSeconds = 3
	serverCore   = 0
	loadCore     = 1
)

type contender struct {
	name    string
	command []string
	suffix  string
	samples []sample
}

type sample struct {
	perSecond, cpuMicros, residentMB float64
	bad                              int
}

func pinnedTo(core int) []string { return []string{"taskset", "-c", strconv.Itoa(core)} }

// newContenders starts the upstream that they share.
func newContenders(b *testing.B, without ...string) []*contender {
	b.Helper()
	if runtime.NumCPU() < 2 {
		b.Fatal("the server and the load need a core each")
	}
	w := newWorld(b)
	label := w.PublishRules("bench.example", "")
	NoError(b, w.Zone.Add("*.bench.example. 3600 A 192.0.2.1", "*.bench.example. 3600 A 192.0.2.2"))
	startNSD(b, w.Zone.Text(), pinnedTo(loadCore)...)
	startNginx(b, w.WebRoot, "")

	dir := b.TempDir()
	at := strings.NewReplacer(":", "@").Replace
	unbound := writeFile(b, dir, "unbound.conf", `server:
  interface: %s
  num-threads: 1
  module-config: "iterator"
  msg-cache-size: 64m
  rrset-cache-size: 64m
  so-rcvbuf: 4m
  do-not-query-localhost: no
  username: ""
  chroot: ""
  pidfile: ""
  use-syslog: no
forward-zone:
  name: "."
  forward-addr: %s
`, at(sinAddr), at(nsdAddr))
	dnsdist := writeFile(b, dir, "dnsdist.conf", `setLocal(%q)
newServer({address=%q}):setUp()
getPool(""):setCache(newPacketCache(100000))
setUDPMultipleMessagesVectorSize(64)
setSecurityPollSuffix("")
`, sinAddr, nsdAddr)
	dnsmasq := writeFile(b, dir, "dnsmasq.conf", `listen-address=127.0.0.1
port=5300
bind-interfaces
server=%s
no-resolv
no-hosts
cache-size=30000
dns-forward-max=1000
pid-file=
`, strings.Replace(nsdAddr, ":", "#", 1))
	sin := []string{sinBinary, "serve", "--upstream", nsdAddr, "--state", filepath.Join(dir, "state"), "--allow-private"}
	return slices.DeleteFunc([]*contender{
		{name: "unbound", suffix: "bench.example", command: []string{"unbound", "-d", "-c", unbound}},
		{name: "dnsmasq", suffix: "bench.example", command: []string{"dnsmasq", "-k", "-C", dnsmasq}},
		{name: "dnsdist", suffix: "bench.example", command: []string{"dnsdist", "--supervised", "--disable-syslog", "-C", dnsdist}},
		{name: "sin", suffix: "bench.example", command: sin},
		{name: "sin-strong", suffix: label + ".bench.example", command: sin},
	}, func(c *contender) bool { return slices.Contains(without, c.name) })
}

func (c *contender) start(b *testing.B) *process {
	b.Helper()
	return start(b, append(pinnedTo(serverCore), c.command...)...).awaitDNS(sinAddr)
}

// warm asks for the hot names one at a time, which fills any server's cache.
func warm(b *testing.B, c *contender) *queries {
	b.Helper()
	hot, conn := newQueries(c.suffix, hotNames), Must(dns.Dial("udp", sinAddr))
	defer conn.Close()
	NoError(b, conn.SetDeadline(time.Now().Add(time.Minute)))
	for range hotNames {
		Must(conn.Write(hot.appendNext(nil)))
		Must(conn.ReadMsgHeader(nil))
	}
	return hot
}

func measure(server *process, run func() tally) sample {
	before := server.cpuTime()
	total := run()
	return sample{
		perSecond:  float64(total.right) / total.elapsed.Seconds(),
		cpuMicros:  float64((server.cpuTime() - before).Microseconds()) / float64(total.right),
		residentMB: server.peakResidentMB(),
		bad:        total.wrong + total.lost,
	}
}

func (p *process) cpuTime() (total time.Duration) {
	for _, path := range Must(filepath.Glob(fmt.Sprintf("/proc/%d/task/*/schedstat", p.cmd.Process.Pid))) {
		total += time.Duration(Must(strconv.ParseInt(strings.Fields(string(Must(os.ReadFile(path))))[0], 10, 64)))
	}
	return total
}

func (p *process) peakResidentMB() float64 {
	status := Must(os.ReadFile(fmt.Sprintf("/proc/%d/status", p.cmd.Process.Pid)))
	return Must(strconv.ParseFloat(string(regexp.MustCompile(`VmHWM:\s+(\d+)`).FindSubmatch(status)[1]), 64)) / 1024
}

func median[T any](samples []T, of func(T) float64) float64 {
	values := make([]float64, len(samples))
	for i, s := range samples {
		values[i] = of(s)
	}
	slices.Sort(values)
	return values[len(values)/2]
}

// compareRates prints and returns each contender's medians.
func compareRates(b *testing.B, contenders []*contender, round func(*contender, *process) sample) map[string]sample {
	b.Helper()
	for b.Loop() {
		for range benchRounds { // in turn, so that a change in the machine's load hits all alike
			for _, c := range contenders {
				server := c.start(b)
				c.samples = append(c.samples, round(c, server))
				server.kill()
			}
		}
	}
	table := tabwriter.NewWriter(os.Stdout, 0, 0, 2, ' ', tabwriter.AlignRight)
	fmt.Fprintln(table, "\nserver\tanswers/s\tCPU µs/answer\tpeak RSS MB\tlost or wrong\t")
	medians := map[string]sample{}
	for _, c := range contenders {
		m := sample{
			perSecond:  median(c.samples, func(s sample) float64 { return s.perSecond }),
			cpuMicros:  median(c.samples, func(s sample) float64 { return s.cpuMicros }),
			residentMB: median(c.samples, func(s sample) float64 { return s.residentMB }),
		}
		for _, s := range c.samples {
			m.bad += s.bad
		}
		medians[c.name] = m
		fmt.Fprintf(table, "%s\t%.0f\t%.2f\t%.1f\t%d\t\n", c.name, m.perSecond, m.cpuMicros, m.residentMB, m.bad)
		if m.bad > 0 && strings.HasPrefix(c.name, "sin") {
			b.Errorf("%s lost or got wrong %d answers", c.name, m.bad)
		}
	}
	NoError(b, table.Flush())
	b.ReportMetric(0, "ns/op")
	return medians
}
