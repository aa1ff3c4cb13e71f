package main

import (
	"context"
	"errors"
	"io/fs"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/strongname/strongname/cmd/internal/config"
	"github.com/strongname/strongname/resolver"
)

// Polling sees a file that is replaced, relinked or mounted over, on any system.
const watchEvery = time.Second

// follow keeps the services in step with their settings until ctx ends.
func (s *services) follow(ctx context.Context, hangUps <-chan os.Signal, load func() (config.Config, error)) {
	ticker := time.NewTicker(watchEvery)
	defer ticker.Stop()
	for {
		select {
		case <-ctx.Done():
			return
		case <-hangUps:
			s.notifyReloading()
			status := "serving"
			err := s.reload(load)
			if s.vitals.reloadFailed.Store(err != nil); err != nil {
				s.log.Error("the reload failed, and the old settings stay in force", "error", err)
				status = "serving with the old settings: " + err.Error()
			}
			s.notifyReady(status)
		case <-ticker.C:
			if now := statAll(s.config.SystemFiles()); !slices.EqualFunc(s.watched, now, isUnchanged) {
				s.watched = now
				s.followSystem()
			}
		}
	}
}

// statAll gives nil for a file that is not there.
func statAll(paths []string) []fs.FileInfo {
	infos := make([]fs.FileInfo, len(paths))
	for i, path := range paths {
		infos[i], _ = os.Stat(path)
	}
	return infos
}

func isUnchanged(a, b fs.FileInfo) bool {
	if a == nil || b == nil {
		return a == b
	}
	return os.SameFile(a, b) && a.Size() == b.Size() && a.Mode() == b.Mode() && a.ModTime().Equal(b.ModTime())
}

// followSystem takes what it can of the host's files, so that a fault in one does not hold up another.
func (s *services) followSystem() {
	options := s.forwarding
	if upstreams, err := s.config.ResolveUpstreams(); err != nil {
		s.log.Warn("keeping the upstreams that were in use", "error", err)
	} else {
		options.Upstreams = upstreams
	}
	if hosts, err := s.config.ReadHosts(s.log); err != nil {
		s.log.Warn("keeping the hosts that were in use", "error", err)
	} else {
		options.Hosts = hosts
	}
	if err := s.reconfigureDNS(s.config, options); err != nil {
		s.log.Error("cannot follow a change of the host's files", "error", err)
	}
}

// reload changes nothing until all that can fail has been done.
func (s *services) reload(load func() (config.Config, error)) error {
	c, err := load()
	if err != nil {
		return err
	}
	fixed := c.KeepFixed(s.config)
	watched := statAll(c.SystemFiles())
	options, err := forwarderOptions(c, s.log)
	if err != nil {
		return err
	}
	if options.Upstreams, err = c.ResolveUpstreams(); err != nil {
		if len(s.config.Upstreams) > 0 || c.ResolvConf != s.config.ResolvConf {
			return err
		}
		s.log.Warn("keeping the upstreams that were in use", "error", err)
		options.Upstreams = s.upstreams
	}
	switchAgent, agentErr := s.prepareAgent(c)
	switchMilter, milterErr := s.prepareMilter(c)
	if err := errors.Join(agentErr, milterErr); err != nil {
		return err
	}
	if err := s.reconfigureDNS(c, options); err != nil {
		return err
	}
	switchAgent()
	switchMilter()
	s.config, s.watched = c, watched
	s.logLevel.Set(c.LogLevel.Level)
	if len(fixed) > 0 {
		s.log.Warn("some changes need a restart, and are not in force", "settings", strings.Join(fixed, ", "))
	}
	s.log.Info("reloaded the settings")
	return nil
}

func (s *services) reconfigureDNS(c config.Config, options resolver.ForwarderOptions) error {
	if s.dns == nil {
		if err := s.forwarder.Reconfigure(options); err != nil {
			return err
		}
	} else {
		before := s.dns.Addrs()
		if err := s.dns.Reconfigure(s.serverOptions(c), options); err != nil {
			return explainListen(err, "--dns")
		}
		if !slices.Equal(before, s.dns.Addrs()) {
			s.announceDNS(c, options.Upstreams)
		}
	}
	if !slices.Equal(s.upstreams, options.Upstreams) {
		s.log.Info("the upstreams have changed", "upstreams", labels(options.Upstreams))
	}
	s.forwarding, s.upstreams = options, options.Upstreams
	s.vitals.hasUpstream.Store(len(s.upstreams) > 0)
	return nil
}

// serverOptions keeps former search domains, which programs that have not read
// resolv.conf again still append.
func (s *services) serverOptions(c config.Config) resolver.Options {
	const mostRemembered = 64
	current := c.SystemSearchDomains()
	former := slices.DeleteFunc(s.searched, func(domain string) bool { return slices.Contains(current, domain) })
	s.searched = slices.Concat(current, former[:min(len(former), mostRemembered)])
	options := c.ServerOptions()
	options.SearchDomains = append(options.SearchDomains, s.searched...)
	return options
}

func labels(upstreams []resolver.Upstream) (list []string) {
	for _, upstream := range upstreams {
		list = append(list, upstream.Label())
	}
	return list
}
