// Package daemon supervises the services of "sin serve": the resolver, the milter,
// the delivery agent, the control socket and the metrics.
//
// [Run] is the whole life of the process. It calls [Start], tells systemd, applies
// new settings at each SIGHUP and whenever the host's DNS files change, and at
// SIGTERM calls [Daemon.Stop]. A program that only wants the services calls those
// two itself. [Check] tries the settings and starts nothing.
package daemon

import (
	"context"
	"errors"
	"io/fs"
	"log/slog"
	"net"
	"net/netip"
	"sync"
	"sync/atomic"
	"time"

	"github.com/strongname/strongname/cmd/internal/config"
	"github.com/strongname/strongname/cmd/internal/daemon/control"
	"github.com/strongname/strongname/cmd/internal/daemon/monitor"
	"github.com/strongname/strongname/cmd/internal/daemon/sockets"
	"github.com/strongname/strongname/cmd/internal/engine"
	"github.com/strongname/strongname/resolver"
	"github.com/strongname/strongname/smtpfilter"
)

const (
	// Long enough for any upstream query to end.
	shutdownGrace = 5 * time.Second
	// A delivery that is cut off may be repeated, so those get longer.
	deliveryGrace = 30 * time.Second
)

// Options are what a Daemon needs besides the settings.
type Options struct {
	Log *slog.Logger
	// Inherited is closed once the services have started.
	Inherited sockets.Inherited
	// Version is for the metrics.
	Version string
}

// A Daemon is the running services. One goroutine starts, reloads and stops it,
// and others use only the fields from stopping on.
type Daemon struct {
	engine    *engine.Engine
	log       *slog.Logger
	inherited sockets.Inherited

	// config and forwarding are what is in force.
	config     config.Config
	forwarding resolver.ForwarderOptions
	// systemFiles is the state of the host's files when they were last read.
	systemFiles []fs.FileInfo
	// searchDomains has the host's search domains so far, the latest first.
	searchDomains []string

	// dns and monitor are nil if they are off.
	dns     *resolver.Server
	monitor *monitor.Server
	agent   mailServer[smtpfilter.AgentOptions]
	milter  mailServer[smtpfilter.MilterOptions]
	// handovers has the sockets of each service that is on, but for DNS.
	handovers map[sockets.Service]*sockets.Handover
	// startupLog waits until everything has started, so that a failure is the only line.
	startupLog []func()

	stopping     chan struct{}
	running      sync.WaitGroup
	mailCounters smtpfilter.Counters
	// failedService names one that ended by itself, if any has.
	failedService atomic.Pointer[sockets.Service]
	reloadFailed  atomic.Bool
	hasUpstream   atomic.Bool
}

// Start returns once every service is listening. A host that names no upstream yet is no error.
func Start(c config.Config, options Options) (*Daemon, error) {
	d := &Daemon{
		log: options.Log, inherited: options.Inherited, config: c,
		systemFiles: statAll(c.SystemFiles()), // before they are read, so that no change is missed
		handovers:   map[sockets.Service]*sockets.Handover{}, stopping: make(chan struct{}),
	}
	upstreams, err := c.ResolveUpstreams()
	if errors.Is(err, config.ErrNoNameServer) {
		d.log.Warn("waiting for an upstream", "error", err)
	} else if err != nil {
		return nil, err
	}
	if d.engine, err = engine.StartWith(upstreams, c, d.log); err != nil {
		return nil, err
	}
	d.setForwarding(d.engine.ForwarderOptions)
	if err := d.startServices(options.Version); err != nil {
		d.Stop()
		return nil, err
	}
	for _, writeLine := range d.startupLog {
		writeLine()
	}
	d.inherited.Close()
	return d, nil
}

func (d *Daemon) startServices(version string) error {
	d.startControl()
	if err := d.startDNS(); err != nil {
		return err
	}
	if err := d.startMail(); err != nil {
		return err
	}
	return d.startMonitor(version) // last, so that whatever it reports on is serving already
}

// Engine is what the services share. Stop closes it.
func (d *Daemon) Engine() *engine.Engine { return d.engine }

// DNSAddrs returns where the resolver listens, which must be on.
func (d *Daemon) DNSAddrs() []netip.AddrPort { return d.dns.Addrs() }

// Addr returns where another service listens, which must be on.
func (d *Daemon) Addr(service sockets.Service) net.Addr { return d.handovers[service].Addr() }

// startControl does not depend on DNS being served, since mail has a cache of lookups too.
func (d *Daemon) startControl() {
	stop, err := control.Serve(d.engine.StateDir, control.Handlers{
		Flush: d.engine.Forwarder.Flush,
		Reach: func() control.Reach { return control.Reach(d.engine.Checker.Stats().Reach) },
	})
	if err != nil {
		d.logOnceStarted(func() { d.log.Warn(`"sin flush" will not reach this process`, "error", err) })
		return
	}
	d.onStop(stop)
}

// listen opens the sockets of a service, if it has any.
func (d *Daemon) listen(service sockets.Service, configured config.Socket) error {
	listeners, err := sockets.Listen(service, configured, d.inherited)
	if err != nil || len(listeners) == 0 {
		return err
	}
	d.handovers[service] = sockets.NewHandover(listeners)
	for _, listener := range listeners {
		d.logOnceStarted(func() { d.log.Info("serving "+string(service), "listen", listener.Addr().String()) })
	}
	return nil
}

// handOver gives a service's sockets, if it has any, to a new server.
func (d *Daemon) handOver(service sockets.Service, serve func(net.Listener) error) {
	handover := d.handovers[service]
	if handover == nil {
		return
	}
	listener := handover.Next()
	go func() {
		err := serve(listener)
		if err != nil && !errors.Is(err, net.ErrClosed) {
			d.failedService.Store(&service)
			d.log.Error("the "+string(service)+" service has stopped", "error", err)
		}
	}()
}

func (d *Daemon) logOnceStarted(writeLine func()) { d.startupLog = append(d.startupLog, writeLine) }

func (d *Daemon) onStop(stop func()) {
	d.running.Go(func() {
		<-d.stopping
		stop()
	})
}

// shutDown gives up on the work in hand once the process has been stopping for grace.
func (d *Daemon) shutDown(shutdown func(context.Context) error, grace time.Duration) {
	ctx, cancel := context.WithTimeout(context.Background(), retireWithin)
	defer cancel()
	go func() {
		select {
		case <-d.stopping:
			time.AfterFunc(grace, cancel)
		case <-ctx.Done():
		}
	}()
	err := shutdown(ctx)
	if err != nil && ctx.Err() != nil {
		d.log.Warn("stopped with work still in hand")
	}
}

// Stop waits a while for the work in hand.
func (d *Daemon) Stop() {
	d.stopServices()
	d.engine.Close()
}

func (d *Daemon) stopServices() {
	close(d.stopping)
	d.running.Wait()
	if d.monitor != nil { // last, so that it can say that we are stopping
		d.monitor.Close()
	}
	for _, handover := range d.handovers {
		_ = handover.Close()
	}
}
