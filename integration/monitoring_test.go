//go:build peers && linux

package integration

import (
	"fmt"
	"io"
	"maps"
	"net/http"
	"os"
	"os/exec"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/d--j/go-milter"
	"github.com/miekg/dns"

	"github.com/strongname/strongname/internal/sandbox"
	. "github.com/strongname/strongname/internal/testkit"
	"github.com/strongname/strongname/internal/testkit/authkit"
)

const (
	monitorURL = "http://127.0.0.1:9153"
	// allServices are sin's, but for the upstream.
	allServices = "metrics = 9153\ndns = ['" + sinAddr + "']\nlmtp = '127.0.0.1:2424'\nmilter = '127.0.0.1:8891'\nallow_private = true\nrefresh_seconds = 1\nmail.hostname = 'relay.test'\n"
)

// httpGet returns the status and the body, or the error.
func httpGet(url string) string {
	client := http.Client{Transport: &http.Transport{DisableKeepAlives: true}}
	response, err := client.Get(url)
	if err != nil {
		return err.Error()
	}
	defer response.Body.Close()
	return fmt.Sprintf("%d %s", response.StatusCode, Must(io.ReadAll(response.Body)))
}

// sinSeries returns the value of each of sin's own series.
func sinSeries() map[string]float64 {
	values := map[string]float64{}
	for _, match := range regexp.MustCompile(`(?m)^(sin_.*) (\S+)$`).FindAllStringSubmatch(httpGet(monitorURL+"/metrics"), -1) {
		values[match[1]] = Must(strconv.ParseFloat(match[2], 64))
	}
	return values
}

func viaWorld(w World) string { return "upstream = ['" + w.DNS.Addr.String() + "']\n" }

// A rollback is an authority whose publisher can go back a serial.
type rollback struct {
	World
	authority    authkit.Authority
	domain, name string
}

func newRollback(w World, domain string) rollback {
	r := rollback{World: w, authority: authkit.NewAuthority(), domain: domain}
	r.name = domain + "." + w.PublishAuthority(domain, r.authority)
	r.publish(2)
	return r
}

func (r rollback) publish(serial int) {
	r.PublishUpdate(r.domain, r.authority, r.authority.Sign(NumberedRules(r.domain, serial, time.Hour), 0, 1))
}

func TestRealEventsFireTheShippedAlertsInPrometheus(t *testing.T) {
	w := NewWorld(t)
	tampered, rolled := w.Serve("a.test", Fingerprint([]byte("a"), 240), []byte("b")), newRollback(w, "b.test")
	w.Host("c.test", "MX 10 mx.c.test.")
	w.Host("mx.c.test", "A 127.0.1.9")
	unreachable := "a@c.test." + w.PublishRules("c.test", `"tls": {}`)
	startDaemon(t, viaWorld(w)+allServices).awaitLog("serving metrics")

	dir := t.TempDir()
	writeFile(t, dir, "alerts.yml", "%s", snippet("prometheus/alerts.yml"))
	config := writeFile(t, dir, "prometheus.yml", "%s", strings.ReplaceAll(snippet("prometheus/prometheus.yml"), "15s", "300ms"))
	prometheus := start(t, "prometheus", "--config.file", config, "--storage.tsdb.path", dir, "--web.listen-address", "127.0.0.1:9090")
	query := func(expression string) string {
		return httpGet("http://127.0.0.1:9090/api/v1/query?query=" + expression)
	}
	Contains(t, dig(t, rolled.name), "verified")
	prometheus.await("it has scraped", func() bool { return strings.Contains(query("sin_policy_rollbacks_total"), "instance") })
	Contains(t, query("ALERTS"), `"result":[]`)

	fires := func(alert string, cause func()) {
		t.Helper()
		Lacks(t, query("ALERTS"), alert)
		prometheus.await(alert+" fires", func() bool {
			cause()
			return strings.Contains(query("ALERTS{alertstate='firing'}"), alert)
		})
	}
	Contains(t, dig(t, "a.test."+tampered), "mismatch")
	prometheus.await("one mismatch fires", func() bool { return strings.Contains(query("ALERTS{alertstate='firing'}"), "SINPolicyMismatch") })
	rolled.publish(1)
	fires("SINPolicyRollback", func() { dig(t, rolled.name) })
	agent := Talk(t, "tcp", "127.0.0.1:2424", "LHLO")
	fires("SINMailDeferred", sync.OnceFunc(func() { Contains(t, agent.Send(sender, unreachable, letter), "451 ") }))
}

func TestPromtoolAcceptsTheAlertsAndTheMetricsThatTheManualLists(t *testing.T) {
	run(t, "promtool", "check", "rules", RepositoryPath("configs/prometheus/alerts.yml"))
	run(t, "promtool", "test", "rules", RepositoryPath("configs/prometheus/alerts_test.yml"))
	startDaemon(t, viaNSD+allServices+"redis.url = 'redis://127.0.0.1:1'").awaitLog("serving metrics")
	runConsole(t, RepositoryPath("."), ManualBlock("docs/reference/monitoring.md", "/readyz"))

	metrics := strings.TrimPrefix(httpGet(monitorURL+"/metrics"), "200 ")
	check := exec.Command("promtool", "check", "metrics")
	check.Stdin = strings.NewReader(metrics)
	if output, err := check.CombinedOutput(); err != nil {
		t.Errorf("%v: %s", err, output)
	}
	Contains(t, metrics, "\ngo_goroutines ", "\nprocess_open_fds ", "\nprocess_resident_memory_bytes ", `sin_redis_state{state="down"} 1`)
	Equal(t, "readiness with Redis and the upstream down", httpGet(monitorURL+"/readyz"), "200 ok\n")

	names := func(pattern, text string) string {
		var found []string
		for _, match := range regexp.MustCompile(pattern).FindAllStringSubmatch(text, -1) {
			found = append(found, match[1])
		}
		slices.Sort(found)
		return strings.Join(found, " ")
	}
	manual, alerts := string(Must(os.ReadFile(RepositoryPath("docs/reference/monitoring.md")))), snippet("prometheus/alerts.yml")
	Equal(t, "the manual's metrics", names("(?m)^\\| `(sin_\\w+)`", manual), names(`# TYPE (sin_\w+)`, metrics))
	Equal(t, "the manual's alerts", names("(?m)^\\| `(SIN\\w+)`", manual), names(`alert: (\w+)`, alerts))
	for _, selector := range regexp.MustCompile(`(sin_\w+)(?:\{(.*?)\})?`).FindAllStringSubmatch(alerts, -1) {
		if !regexp.MustCompile(`(?m)^` + selector[1] + `\b.*` + selector[2]).MatchString(metrics) {
			t.Errorf("an alert reads %s, which is not there from the start", selector[0])
		}
	}
}

func TestNothingThatClientsOrPeersSendAddsASeries(t *testing.T) {
	w := NewWorld(t)
	w.Forge(func(reply *dns.Msg) { reply.Rcode = int(reply.Question[0].Qtype % 16) })
	sin := startDaemon(t, viaWorld(w)+allServices)
	sin.awaitLog("serving metrics")
	before := slices.Sorted(maps.Keys(sinSeries()))
	agent := Talk(t, "tcp", "127.0.0.1:2424", "LHLO")
	for i := range 48 {
		label := sandbox.Label(Fingerprint([]byte{byte(i)}, 240))
		for _, owner := range []string{fmt.Sprintf(`%d\"{a=b}\010.test.`, i), fmt.Sprint("a.test.", label, "."), fmt.Sprint("mm--", i, ".test.")} {
			query := new(dns.Msg).SetQuestion(owner, uint16(1000+i))
			query.Opcode, query.Question[0].Qclass = i/32*(i%16), uint16(1+i%3)
			exchange(t, sinAddr, query)
		}
		agent.Send(fmt.Sprintf("<%d@home.test>", i), fmt.Sprintf("a@%d.test.%s", i, []string{label, "mm--typo"}[i%2]), letter)
		httpGet(fmt.Sprint(monitorURL, "/", i))
	}
	sin.reload(viaWorld(w) + allServices + "mail.max_message_mb = 1")
	after := sinSeries()
	Equal(t, "series", fmt.Sprint(slices.Sorted(maps.Keys(after))), fmt.Sprint(before))
	Equal(t, "queries", after[`sin_dns_queries_total{transport="tcp"}`], 3*48)
	Equal(t, "deferred, past a reload", after[`sin_mail_deliveries_total{outcome="deferred"}`], 24)
}

func TestMetricsAreOffOrOnLoopbackUnlessToldOtherwise(t *testing.T) {
	for flag, want := range map[string]string{"": "", "9153": "127.0.0.1:9153", ":9153": "127.0.0.1:9153", "0.0.0.0:9153": "*:9153"} {
		sin := startSin(t, t.TempDir(), "--metrics", flag)
		Equal(t, flag, regexp.MustCompile(`\S+:9153`).FindString(run(t, "ss", "-lnt")), want)
		if sin.stop(syscall.SIGTERM); want == "*:9153" {
			Contains(t, sin.log(), "firewall")
		}
	}
}

func TestReadinessFollowsTheUpstreamsAndTheStop(t *testing.T) {
	resolvConf := writeFile(t, t.TempDir(), "resolv.conf", "")
	m := newManager(t, "metrics tcp 127.0.0.1:9153", "milter tcp 127.0.0.1:8891")
	settings := "resolv_conf = '" + resolvConf + "'\nmail.hostname = 'a.test'\n"
	sin := m.serve(settings)
	Equal(t, "at first", httpGet(monitorURL+"/readyz"), "503 waiting for an upstream\n")
	NoError(t, os.WriteFile(resolvConf, []byte("nameserver 127.0.0.2\n"), 0o644))
	sin.await("it is ready", func() bool { return httpGet(monitorURL+"/readyz") == "200 ok\n" })

	for _, c := range []struct {
		line string
		want float64
	}{{"typo", 0}, {"", 1}} {
		sin.reload(settings + c.line)
		m.hear()
		m.hear()
		Equal(t, "reloaded with "+c.line, sinSeries()["sin_config_last_reload_successful"], c.want)
	}

	session := Must(milter.NewClient("tcp", "127.0.0.1:8891").Session(nil)) // which holds up the stop
	defer session.Close()
	NoError(t, sin.cmd.Process.Signal(syscall.SIGTERM))
	sin.await("it says so", func() bool { return httpGet(monitorURL+"/readyz") == "503 stopping\n" })
	Equal(t, "health meanwhile", httpGet(monitorURL+"/healthz"), "200 ok\n")
}

func TestTheCheckExampleOfTheManual(t *testing.T) {
	runConsole(t, t.TempDir(), ManualBlock("docs/reference/configuration.md", "--check"))
}
