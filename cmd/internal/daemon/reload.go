package daemon

import (
	"errors"
	"io/fs"
	"os"
	"slices"
	"strings"

	"github.com/strongname/strongname/cmd/internal/engine"
)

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

// followSystemFiles takes what it can of the host's files, so that a fault in one does not hold up another.
func (d *Daemon) followSystemFiles() {
	now := statAll(d.config.SystemFiles())
	if slices.EqualFunc(d.systemFiles, now, isUnchanged) {
		return
	}
	d.systemFiles = now
	options := d.forwarding
	if upstreams, err := d.config.ResolveUpstreams(); err != nil {
		d.log.Warn("keeping the upstreams that were in use", "error", err)
	} else {
		options.Upstreams = upstreams
	}
	if hosts, err := d.config.ReadHosts(d.log); err != nil {
		d.log.Warn("keeping the hosts that were in use", "error", err)
	} else {
		options.Hosts = hosts
	}
	if err := d.reconfigureDNS(d.config, options); err != nil {
		d.log.Error("cannot follow a change of the host's files", "error", err)
	}
}

// reload changes nothing until all that can fail has been done.
func (d *Daemon) reload(reloading Reloading) error {
	c, err := reloading.Load()
	if err != nil {
		return err
	}
	fixed := c.KeepFixed(d.config)
	systemFiles := statAll(c.SystemFiles())
	options, err := engine.ReadForwarderOptions(c, d.log)
	if err != nil {
		return err
	}
	if options.Upstreams, err = c.ResolveUpstreams(); err != nil {
		if len(d.config.Upstreams) > 0 || c.ResolvConf != d.config.ResolvConf {
			return err
		}
		d.log.Warn("keeping the upstreams that were in use", "error", err)
		options.Upstreams = d.forwarding.Upstreams
	}
	switchAgent, agentErr := d.prepareAgent(c)
	switchMilter, milterErr := d.prepareMilter(c)
	if err := errors.Join(agentErr, milterErr); err != nil {
		return err
	}
	if err := d.reconfigureDNS(c, options); err != nil {
		return err
	}
	switchAgent()
	switchMilter()
	d.config, d.systemFiles = c, systemFiles
	reloading.LogLevel.Set(c.LogLevel.Level)
	if len(fixed) > 0 {
		d.log.Warn("some changes need a restart, and are not in force", "settings", strings.Join(fixed, ", "))
	}
	d.log.Info("reloaded the settings")
	return nil
}
