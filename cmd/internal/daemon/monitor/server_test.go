package monitor

import (
	"errors"
	"fmt"
	"log/slog"
	"net/http/httptest"
	"strings"
	"testing"

	. "github.com/strongname/strongname/internal/testkit"
	"github.com/strongname/strongname/policy"
	"github.com/strongname/strongname/resolver"
)

func yes() error { return nil }

func newTestServer(t *testing.T, ready func() error, upstreams ...string) *Server {
	var options resolver.ForwarderOptions
	for _, text := range upstreams {
		options.Upstreams = append(options.Upstreams, Must(resolver.ParseUpstream(text)))
	}
	checker := Must(policy.NewChecker(policy.Options{Offline: true, StateDir: t.TempDir()}))
	s := NewServer(Sources{
		Forwarder: Must(resolver.NewForwarder(options)), Checker: checker, Healthy: yes, Ready: ready, LastReloadFailed: func() bool { return false },
	}, slog.New(slog.DiscardHandler))
	t.Cleanup(func() {
		s.Close()
		_ = checker.Close()
	})
	return s
}

func (s *Server) request(method, path string) string {
	response := httptest.NewRecorder()
	s.http.Handler.ServeHTTP(response, httptest.NewRequest(method, path, nil))
	return fmt.Sprint(response.Code, " ", response.Body)
}

func TestTheRoutes(t *testing.T) {
	s := newTestServer(t, func() error { return errors.New("stopping") })
	Equal(t, "health", s.request("GET", "/healthz"), "200 ok\n")
	Equal(t, "readiness", s.request("GET", "/readyz"), "503 stopping\n")
	Contains(t, s.request("POST", "/metrics"), "405 ")
	Contains(t, s.request("GET", "/debug/pprof/"), "404 ")
	metrics := s.request("GET", "/metrics")
	Contains(t, metrics, "\nsin_ready 0\n", "\ngo_goroutines ")
	Lacks(t, metrics, "sin_dns_", "sin_mail_", "sin_redis_")
}

func TestUpstreamsThatDifferOnlyInASecretShareOneSeries(t *testing.T) {
	metrics := newTestServer(t, yes, "https://192.0.2.1/secret-1", "https://192.0.2.1/query?token=secret-2").request("GET", "/metrics")
	Contains(t, metrics, "200 ", `sin_upstream_up{upstream="https://192.0.2.1`)
	Equal(t, "series", strings.Count(metrics, "\nsin_upstream_up{"), 1)
	Lacks(t, metrics, "secret")
}
