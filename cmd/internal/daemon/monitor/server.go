// Package monitor serves the Prometheus metrics and the probes of "sin serve".
//
// The services keep plain counts, which are read at each scrape. No label takes
// its value from a client or a peer.
package monitor

import (
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promhttp"
	"golang.org/x/net/netutil"

	"github.com/strongname/strongname/policy"
	"github.com/strongname/strongname/resolver"
	"github.com/strongname/strongname/smtpfilter"
)

// Whoever can reach the port must not starve the services of descriptors, CPU or memory.
const (
	maxConnections = 64
	maxScrapes     = 4
	maxHeaderBytes = 16 << 10
	requestTimeout = 10 * time.Second
	// Longer than Prometheus's default interval, so that it keeps its connection.
	idleTimeout = 90 * time.Second
)

// Sources are what a [Server] reports on.
type Sources struct {
	Forwarder *resolver.Forwarder
	Checker   *policy.Checker
	// DNS and Mail are nil for a service that is off.
	DNS  *resolver.Server
	Mail *smtpfilter.Counters
	// Healthy and Ready return the reason why not.
	Healthy, Ready func() error
	// LastReloadFailed is false before any reload.
	LastReloadFailed func() bool
	Version          string
}

// A Server has the routes /metrics, /healthz and /readyz.
type Server struct{ http http.Server }

// NewServer returns a Server that is not yet serving.
func NewServer(sources Sources, log *slog.Logger) *Server {
	errorLog := slog.NewLogLogger(log.Handler(), slog.LevelWarn)
	registry := prometheus.NewRegistry()
	registry.MustRegister(
		prometheus.CollectorFunc(sources.collect),
		collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}),
	)
	routes := http.NewServeMux()
	routes.Handle("GET /metrics", promhttp.HandlerFor(registry, promhttp.HandlerOpts{
		ErrorLog: errorLog, MaxRequestsInFlight: maxScrapes,
		DisableCompression: true, // a compressor takes a megabyte, to save 15 kB
	}))
	routes.Handle("GET /healthz", probe(sources.Healthy))
	routes.Handle("GET /readyz", probe(sources.Ready))
	routes.HandleFunc("GET /{$}", func(w http.ResponseWriter, _ *http.Request) { fmt.Fprint(w, "/metrics\n/healthz\n/readyz\n") })
	return &Server{http.Server{
		Handler: routes, ErrorLog: errorLog, MaxHeaderBytes: maxHeaderBytes,
		ReadTimeout: requestTimeout, WriteTimeout: requestTimeout, IdleTimeout: idleTimeout,
	}}
}

func probe(check func() error) http.HandlerFunc {
	return func(w http.ResponseWriter, _ *http.Request) {
		if err := check(); err != nil {
			http.Error(w, err.Error(), http.StatusServiceUnavailable)
			return
		}
		fmt.Fprintln(w, "ok")
	}
}

// Serve returns nil after [Server.Close].
func (s *Server) Serve(listener net.Listener) error {
	if err := s.http.Serve(netutil.LimitListener(listener, maxConnections)); !errors.Is(err, http.ErrServerClosed) {
		return err
	}
	return nil
}

// Close ends every connection at once.
func (s *Server) Close() { _ = s.http.Close() }
