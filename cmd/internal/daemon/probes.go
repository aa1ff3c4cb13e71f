package daemon

import (
	"errors"
	"fmt"
	"net"

	"github.com/strongname/strongname/cmd/internal/daemon/monitor"
	"github.com/strongname/strongname/cmd/internal/daemon/sockets"
)

func (d *Daemon) startMonitor(version string) error {
	if err := d.listen(sockets.Metrics, d.config.Metrics.Socket); err != nil {
		return err
	}
	if d.handovers[sockets.Metrics] == nil {
		return nil
	}
	sources := monitor.Sources{
		Forwarder: d.engine.Forwarder, Checker: d.engine.Checker, DNS: d.dns, Version: version,
		Healthy: d.healthy, Ready: d.ready, LastReloadFailed: d.reloadFailed.Load,
	}
	if d.agent.isOn() || d.milter.isOn() {
		sources.Mail = &d.mailCounters
	}
	d.monitor = monitor.NewServer(sources, d.log)
	d.handOver(sockets.Metrics, d.monitor.Serve)
	if addr, ok := d.Addr(sockets.Metrics).(*net.TCPAddr); ok && !addr.IP.IsLoopback() {
		d.logOnceStarted(func() { d.log.Warn("whoever can reach the metrics address can read them; limit that with a firewall") })
	}
	return nil
}

// healthy fails only for what a restart would mend.
func (d *Daemon) healthy() error {
	if service := d.failedService.Load(); service != nil {
		return fmt.Errorf("the %s service has stopped", *service)
	}
	return nil
}

// ready ignores Redis and the upstreams' health. A fleet shares those, so every node
// would leave at once, while each can still answer from what it knows.
func (d *Daemon) ready() error {
	select {
	case <-d.stopping:
		return errors.New("stopping")
	default:
	}
	if !d.hasUpstream.Load() {
		return errors.New("waiting for an upstream")
	}
	return d.healthy()
}
