package main

import (
	"context"
	"errors"
	"fmt"
	"reflect"
	"time"

	"github.com/strongname/strongname/cmd/internal/config"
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
	// retire is nil until the first has started.
	retire func()
}

func (s *services) startMail(c config.Config) error {
	startAgent, err := s.prepareAgent(c)
	if err != nil {
		return err
	}
	startMilter, err := s.prepareMilter(c)
	if err != nil {
		return err
	}
	if err := errors.Join(s.listen("lmtp", c.LMTP), s.listen("smtp", c.SMTP), s.listen("milter", c.Milter)); err != nil {
		return err
	}
	startAgent()
	startMilter()
	return nil
}

func (s *services) newAgent(c config.Config) (*smtpfilter.Agent, smtpfilter.AgentOptions, error) {
	options, err := c.AgentOptions()
	if err != nil {
		return nil, options, usageError{err}
	}
	options.Checker, options.DNS, options.Logger, options.Counters = s.checker, s.forwarder, s.log, &s.mailCounters
	agent, err := smtpfilter.NewAgent(options)
	return agent, options, pointToMailTable(err)
}

func (s *services) newMilter(c config.Config) (*smtpfilter.Milter, smtpfilter.MilterOptions, error) {
	options := c.MilterOptions()
	options.Checker, options.Logger, options.Counters = s.checker, s.log, &s.mailCounters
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
func (s *services) prepareAgent(c config.Config) (start func(), err error) {
	if c.LMTP.Address+c.SMTP.Address == "" && !s.inherited.has("lmtp", "smtp") {
		return func() {}, nil
	}
	agent, options, err := s.newAgent(c)
	if err != nil {
		return nil, err
	}
	return func() {
		if s.agent.replace(s, options, agent.Shutdown, deliveryGrace) {
			s.serveOn("lmtp", agent.ServeLMTP)
			s.serveOn("smtp", agent.ServeSMTP)
		}
	}, nil
}

func (s *services) prepareMilter(c config.Config) (start func(), err error) {
	if c.Milter.Address == "" && !s.inherited.has("milter") {
		return func() {}, nil
	}
	milter, options, err := s.newMilter(c)
	if err != nil {
		return nil, err
	}
	return func() {
		if s.milter.replace(s, options, milter.Shutdown, shutdownGrace) {
			s.serveOn("milter", milter.Serve)
		}
	}, nil
}

// replace retires the running server in favour of one that shutdown stops,
// unless the options are the same.
func (m *mailServer[Options]) replace(s *services, options Options, shutdown func(context.Context) error, grace time.Duration) bool {
	if m.retire != nil {
		if reflect.DeepEqual(m.options, options) {
			return false
		}
		m.retire()
	}
	retired := make(chan struct{})
	m.options, m.retire = options, func() { close(retired) }
	s.running.Go(func() {
		select {
		case <-s.stopping:
		case <-retired:
			select {
			case <-s.stopping:
			case <-time.After(retireAfter):
			}
		}
		s.shutDown(shutdown, grace)
	})
	return true
}
