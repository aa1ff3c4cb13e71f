package main

import (
	"context"
	"io/fs"
	"log/slog"
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/strongname/strongname/cmd/internal/config"
	"github.com/strongname/strongname/cmd/internal/control"
	"github.com/strongname/strongname/cmd/internal/monitor"
	"github.com/strongname/strongname/resolver"
	"github.com/strongname/strongname/smtpfilter"
)

// services are the running parts of "sin serve".
type services struct {
	*engine
	// config is what is in force, and watched the state of its system files.
	config   config.Config
	watched  []fs.FileInfo
	logLevel *slog.LevelVar
	// searched has the host's search domains so far, the latest first.
	searched []string

	dns    *resolver.Server
	agent  mailServer[smtpfilter.AgentOptions]
	milter mailServer[smtpfilter.MilterOptions]
	// sockets has those of each service but DNS, by the name of its flag.
	sockets   map[string]*handover
	inherited inheritance

	// monitor is nil without a metrics address.
	monitor      *monitor.Server
	vitals       vitals
	mailCounters smtpfilter.Counters

	stopping chan struct{}
	running  sync.WaitGroup
	// announcements wait until everything has started, so that a failure is the only line.
	announcements []func()
}

func (e *engine) startServices(c config.Config, inherited inheritance) (*services, error) {
	s := &services{engine: e, config: c, inherited: inherited, sockets: map[string]*handover{}, stopping: make(chan struct{})}
	s.vitals.hasUpstream.Store(len(e.upstreams) > 0)
	for _, start := range []func(config.Config) error{s.startDNS, s.startMail, s.startMonitor} {
		if err := start(c); err != nil {
			s.stop()
			return nil, err
		}
	}
	for _, announce := range s.announcements {
		announce()
	}
	return s, nil
}

func (s *services) startDNS(c config.Config) (err error) {
	// A mail service has a cache of lookups too.
	if stopControl, err := control.Serve(s.stateDir, s.forwarder.Flush); err != nil {
		s.announcements = append(s.announcements, func() { s.log.Warn(`"sin flush" will not reach this process`, "error", err) })
	} else {
		s.onStop(stopControl)
	}
	if len(c.DNS) == 0 {
		return nil
	}
	options := s.serverOptions(c)
	options.Forwarder, options.Checker, options.Sockets = s.forwarder, s.checker, s.inherited.files("dns")
	if s.dns, err = resolver.Listen(options); err != nil {
		return explainListen(err, "--dns")
	}
	s.onStop(func() { s.shutDown(s.dns.Shutdown, shutdownGrace) })
	s.announcements = append(s.announcements, func() { s.announceDNS(c, s.upstreams) })
	return nil
}

func (s *services) announceDNS(c config.Config, upstreams []resolver.Upstream) {
	s.log.Info("serving DNS", "listen", s.dns.Addrs(), "upstreams", labels(upstreams), "state", s.stateDir)
	if len(c.AllowClients) == 0 && slices.ContainsFunc(s.dns.Addrs(), func(a netip.AddrPort) bool { return !a.Addr().IsLoopback() }) {
		s.log.Warn("only loopback clients will be answered; set allow_clients in the config file to serve others")
	}
}

func (s *services) onStop(stop func()) {
	s.running.Go(func() {
		<-s.stopping
		stop()
	})
}

// shutDown gives up on the work in hand once the process has been stopping for grace.
func (s *services) shutDown(shutdown func(context.Context) error, grace time.Duration) {
	ctx, cancel := context.WithTimeout(context.Background(), retireWithin)
	defer cancel()
	go func() {
		select {
		case <-s.stopping:
			time.AfterFunc(grace, cancel)
		case <-ctx.Done():
		}
	}()
	if shutdown(ctx) != nil && ctx.Err() != nil {
		s.log.Warn("stopped with work still in hand")
	}
}

func (s *services) stop() {
	close(s.stopping)
	s.running.Wait()
	if s.monitor != nil { // last, so that it can say that we are stopping
		s.monitor.Close()
	}
	for _, socket := range s.sockets {
		_ = socket.close()
	}
}
