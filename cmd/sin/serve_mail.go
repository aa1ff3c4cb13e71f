package main

import (
	"errors"
	"fmt"
	"net"

	"github.com/strongname/strongname/internal/config"
	"github.com/strongname/strongname/smtpfilter"
)

func (s *services) startAgent(c config.Config) error {
	if c.LMTP.Address == "" && c.SMTP.Address == "" {
		return nil
	}
	options, err := c.AgentOptions()
	if err != nil {
		return usageError{err}
	}
	options.Checker, options.DNS, options.Logger = s.checker, s.forwarder, s.log
	agent, err := smtpfilter.NewAgent(options)
	if err != nil {
		return fmt.Errorf("%w; see the [mail] table of the config file", err)
	}
	s.onStop(agent.Shutdown, deliveryGrace)
	return errors.Join(s.serveMail("lmtp", c.LMTP, agent.ServeLMTP), s.serveMail("smtp", c.SMTP, agent.ServeSMTP))
}

func (s *services) startMilter(c config.Config) error {
	if c.Milter.Address == "" {
		return nil
	}
	options := c.MilterOptions()
	options.Checker, options.Logger = s.checker, s.log
	milter, err := smtpfilter.NewMilter(options)
	if err != nil {
		return fmt.Errorf("%w; see the [mail] table of the config file", err)
	}
	s.onStop(milter.Shutdown, shutdownGrace)
	return s.serveMail("milter", c.Milter, milter.Serve)
}

func (s *services) serveMail(service string, socket config.Socket, serve func(net.Listener) error) error {
	if socket.Address == "" {
		return nil
	}
	listener, err := listenSocket(socket)
	if err != nil {
		return explainListen(err, "--"+service)
	}
	s.mail[service] = listener.Addr().String()
	go func() {
		if err := serve(listener); err != nil && !errors.Is(err, net.ErrClosed) {
			s.log.Error("the "+service+" service has stopped", "error", err)
		}
	}()
	s.announcements = append(s.announcements, func() { s.log.Info("serving "+service, "listen", listener.Addr().String()) })
	return nil
}
