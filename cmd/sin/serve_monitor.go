package main

import (
	"errors"
	"fmt"
	"net"
	"sync/atomic"

	"github.com/strongname/strongname/cmd/internal/config"
	"github.com/strongname/strongname/cmd/internal/monitor"
)

// vitals are what the probes and the metrics know of the process itself.
type vitals struct {
	// stopped names a service that ended by itself, if one has.
	stopped      atomic.Pointer[string]
	reloadFailed atomic.Bool
	hasUpstream  atomic.Bool
}

// startMonitor comes last, so whatever it reports on is serving already.
func (s *services) startMonitor(c config.Config) error {
	if err := s.listen("metrics", c.Metrics.Socket); err != nil || s.sockets["metrics"] == nil {
		return err
	}
	sources := monitor.Sources{
		Forwarder: s.forwarder, Checker: s.checker, DNS: s.dns, Version: currentBuild().Version,
		Healthy: s.healthy, Ready: s.ready, LastReloadFailed: s.vitals.reloadFailed.Load,
	}
	if s.agent.retire != nil || s.milter.retire != nil {
		sources.Mail = &s.mailCounters
	}
	s.monitor = monitor.NewServer(sources, s.log)
	s.serveOn("metrics", s.monitor.Serve)
	if addr, ok := s.sockets["metrics"].Addr().(*net.TCPAddr); ok && !addr.IP.IsLoopback() {
		s.announcements = append(s.announcements, func() { s.log.Warn("whoever can reach the metrics address can read them; limit that with a firewall") })
	}
	return nil
}

// healthy fails only for what a restart would mend.
func (s *services) healthy() error {
	if service := s.vitals.stopped.Load(); service != nil {
		return fmt.Errorf("the %s service has stopped", *service)
	}
	return nil
}

// ready ignores Redis and the upstreams' health. A fleet shares those, so every node
// would leave at once, while each can still answer from what it knows.
func (s *services) ready() error {
	select {
	case <-s.stopping:
		return errors.New("stopping")
	default:
	}
	if !s.vitals.hasUpstream.Load() {
		return errors.New("waiting for an upstream")
	}
	return s.healthy()
}
