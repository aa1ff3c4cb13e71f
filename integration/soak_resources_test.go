//go:build peers && linux

package integration

import (
	"fmt"
	"io"
	"net/http"
	"os"
	"regexp"
	"strconv"
	"strings"
	"time"

	. "github.com/strongname/strongname/internal/testkit"
)

// resources is what a node holds while it has nothing to do.
type resources struct {
	goroutines int
	// The pool of connections to Redis has a limit of its own, and is counted apart.
	descriptors, toRedis int
	heapMB, residentMB   float64
}

func (u resources) String() string {
	return fmt.Sprintf("%d goroutines, %d descriptors and %d to Redis, %.1f MB of live heap, %.1f MB resident", u.goroutines, u.descriptors, u.toRedis, u.heapMB, u.residentMB)
}

// exceeds allows the same for a run of any length.
func (u resources) exceeds(first resources) bool {
	return u.goroutines > first.goroutines+2 || u.descriptors > first.descriptors+2 || u.toRedis > 32 ||
		u.heapMB > first.heapMB+2 || u.residentMB > first.residentMB*1.5
}

func (n *soakNode) scrape() (string, error) {
	client := http.Client{Timeout: time.Minute, Transport: &http.Transport{DisableKeepAlives: true, DisableCompression: true}}
	response, err := client.Get("http://" + n.addr(metricsPort) + "/metrics")
	if err != nil {
		return "", err
	}
	defer response.Body.Close()
	text, err := io.ReadAll(response.Body)
	return string(text), err
}

// figure returns the number after a label that begins a line.
func figure(text, label string) float64 {
	return Must(strconv.ParseFloat(regexp.MustCompile(`(?m)^` + regexp.QuoteMeta(label) + `\s+(\S+)`).FindStringSubmatch(text)[1], 64))
}

// resources makes garbage by scraping until two collections have run, since pools outlive one.
func (n *soakNode) resources() resources {
	const collections = "go_gc_duration_seconds_count"
	metrics := Must(n.scrape())
	for until := figure(metrics, collections) + 2; figure(metrics, collections) < until; {
		metrics = Must(n.scrape())
	}
	proc := fmt.Sprintf("/proc/%d/", n.cmd.Process.Pid)
	toRedis := strings.Count(run(n.t, "ss", "-Htnp", "dst", soakRedisAddr), fmt.Sprintf("pid=%d,", n.cmd.Process.Pid))
	return resources{
		goroutines:  int(figure(metrics, "go_goroutines")),
		descriptors: len(Must(os.ReadDir(proc+"fd"))) - toRedis,
		toRedis:     toRedis,
		heapMB:      figure(metrics, "go_memstats_next_gc_bytes") / (1 + figure(metrics, "go_gc_gogc_percent")/100) / (1 << 20),
		residentMB:  figure(string(Must(os.ReadFile(proc+"status"))), "VmRSS:") / (1 << 10),
	}
}

// restingResources waits for idle connections to close.
func (n *soakNode) restingResources() resources {
	time.Sleep(6 * time.Second)
	return n.resources()
}

// checkFlat gives the node a minute to come back to what it held at first.
func (r *soakRig) checkFlat(first resources) {
	n := r.nodes[0]
	now := n.resources()
	for deadline := time.Now().Add(time.Minute); now.exceeds(first) && time.Now().Before(deadline); now = n.resources() {
		time.Sleep(time.Second / 2)
	}
	r.logf("at rest: %s", now)
	if now.exceeds(first) {
		r.t.Fatalf("not flat: node a has %s, and began with %s", now, first)
	}
}
