package daemon

import (
	"context"
	"errors"
	"fmt"
	"reflect"
	"time"

	"github.com/strongname/strongname/cmd/internal/cli"
	"github.com/strongname/strongname/cmd/internal/config"
	"github.com/strongname/strongname/cmd/internal/daemon/sockets"
	"github.com/strongname/strongname/smtpfilter"
)

const (
	// After a reload the relay's open sessions have this long to end by themselves.
	retireAfter = 30 * time.Second
	// Then the work in hand has as long as any delivery can be given.
	retireWithin = time.Hour
)

// A mailServer is the agent or the milter, under one set of options.
type mailServer[Options any] struct {
	options Options
	// retired is closed when another takes over. It is nil until the first has started.
	retired chan struct{}
}

func (m *mailServer[Options]) isOn() bool { return m.retired != nil }

func (m *mailServer[Options]) isOnWith(options Options) bool {
	return m.isOn() && reflect.DeepEqual(m.options, options)
}

// replace retires the running server, if there is one, and records the next one's options.
func (m *mailServer[Options]) replace(options Options) {
	if m.isOn() {
		close(m.retired)
	}
	m.options, m.retired = options, make(chan struct{})
}

func (d *Daemon) startMail() error {
	c := d.config
	startAgent, err := d.prepareAgent(c)
	if err != nil {
		return err
	}
	startMilter, err := d.prepareMilter(c)
	if err != nil {
		return err
	}
	if err := errors.Join(d.listen(sockets.LMTP, c.LMTP), d.listen(sockets.SMTP, c.SMTP), d.listen(sockets.Milter, c.Milter)); err != nil {
		return err
	}
	startAgent()
	startMilter()
	return nil
}

func (d *Daemon) newAgent(c config.Config) (*smtpfilter.Agent, smtpfilter.AgentOptions, error) {
	options, err := c.AgentOptions()
	if err != nil {
		return nil, options, cli.Usage(err)
	}
	options.Checker, options.DNS, options.Logger, options.Counters = d.engine.Checker, d.engine.Forwarder, d.log, &d.mailCounters
	agent, err := smtpfilter.NewAgent(options)
	return agent, options, pointToMailTable(err)
}

func (d *Daemon) newMilter(c config.Config) (*smtpfilter.Milter, smtpfilter.MilterOptions, error) {
	options := c.MilterOptions()
	options.Checker, options.Logger, options.Counters = d.engine.Checker, d.log, &d.mailCounters
	milter, err := smtpfilter.NewMilter(options)
	return milter, options, pointToMailTable(err)
}

func pointToMailTable(err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("%w; see the [mail] table of the config file", err)
}

// prepareAgent returns the step, which cannot fail, that puts the settings in force.
func (d *Daemon) prepareAgent(c config.Config) (start func(), err error) {
	if c.LMTP.Address+c.SMTP.Address == "" && !d.inherited.Has(sockets.LMTP, sockets.SMTP) {
		return func() {}, nil
	}
	agent, options, err := d.newAgent(c)
	if err != nil {
		return nil, err
	}
	return func() {
		if d.agent.isOnWith(options) {
			return
		}
		d.agent.replace(options)
		d.shutDownLater(d.agent.retired, agent.Shutdown, deliveryGrace)
		d.handOver(sockets.LMTP, agent.ServeLMTP)
		d.handOver(sockets.SMTP, agent.ServeSMTP)
	}, nil
}

func (d *Daemon) prepareMilter(c config.Config) (start func(), err error) {
	if c.Milter.Address == "" && !d.inherited.Has(sockets.Milter) {
		return func() {}, nil
	}
	milter, options, err := d.newMilter(c)
	if err != nil {
		return nil, err
	}
	return func() {
		if d.milter.isOnWith(options) {
			return
		}
		d.milter.replace(options)
		d.shutDownLater(d.milter.retired, milter.Shutdown, shutdownGrace)
		d.handOver(sockets.Milter, milter.Serve)
	}, nil
}

// shutDownLater shuts a mail server down when the process stops, or a while after it is retired.
func (d *Daemon) shutDownLater(retired <-chan struct{}, shutdown func(context.Context) error, grace time.Duration) {
	d.running.Go(func() {
		select {
		case <-d.stopping:
		case <-retired:
			select {
			case <-d.stopping:
			case <-time.After(retireAfter):
			}
		}
		d.shutDown(shutdown, grace)
	})
}
