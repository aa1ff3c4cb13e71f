package daemon

import (
	"net/netip"
	"slices"

	"github.com/strongname/strongname/cmd/internal/config"
	"github.com/strongname/strongname/cmd/internal/daemon/sockets"
	"github.com/strongname/strongname/cmd/internal/engine"
	"github.com/strongname/strongname/resolver"
)

func (d *Daemon) startDNS() (err error) {
	if len(d.config.DNS) == 0 {
		return nil
	}
	d.rememberSearchDomains(d.config)
	options := d.serverOptions(d.config)
	options.Forwarder, options.Checker, options.Sockets = d.engine.Forwarder, d.engine.Checker, d.inherited.Files(sockets.DNS)
	if d.dns, err = resolver.Listen(options); err != nil {
		return sockets.Explain(err, "--dns")
	}
	d.onStop(func() { d.shutDown(d.dns.Shutdown, shutdownGrace) })
	d.logOnceStarted(func() { d.logServingDNS(d.config, d.forwarding.Upstreams) })
	return nil
}

func (d *Daemon) logServingDNS(c config.Config, upstreams []resolver.Upstream) {
	d.log.Info("serving DNS", "listen", d.dns.Addrs(), "upstreams", engine.Labels(upstreams), "state", d.engine.StateDir)
	if len(c.AllowClients) == 0 && slices.ContainsFunc(d.dns.Addrs(), func(a netip.AddrPort) bool { return !a.Addr().IsLoopback() }) {
		d.log.Warn("only loopback clients will be answered; set allow_clients in the config file to serve others")
	}
}

func (d *Daemon) reconfigureDNS(c config.Config, options resolver.ForwarderOptions) error {
	if d.dns == nil {
		if err := d.engine.Forwarder.Reconfigure(options); err != nil {
			return err
		}
	} else {
		before := d.dns.Addrs()
		d.rememberSearchDomains(c)
		if err := d.dns.Reconfigure(d.serverOptions(c), options); err != nil {
			return sockets.Explain(err, "--dns")
		}
		if !slices.Equal(before, d.dns.Addrs()) {
			d.logServingDNS(c, options.Upstreams)
		}
	}
	if !slices.Equal(d.forwarding.Upstreams, options.Upstreams) {
		d.log.Info("the upstreams have changed", "upstreams", engine.Labels(options.Upstreams))
	}
	d.setForwarding(options)
	return nil
}

func (d *Daemon) setForwarding(options resolver.ForwarderOptions) {
	d.forwarding = options
	d.hasUpstream.Store(len(options.Upstreams) > 0)
}

// rememberSearchDomains keeps former ones too, which programs that have not read
// resolv.conf again still append.
func (d *Daemon) rememberSearchDomains(c config.Config) {
	// A host that roams would otherwise gather search domains for ever.
	const mostRemembered = 64
	current := c.SystemSearchDomains()
	former := slices.DeleteFunc(d.searchDomains, func(domain string) bool { return slices.Contains(current, domain) })
	d.searchDomains = slices.Concat(current, former[:min(len(former), mostRemembered)])
}

func (d *Daemon) serverOptions(c config.Config) resolver.Options {
	options := c.ServerOptions()
	options.SearchDomains = append(options.SearchDomains, d.searchDomains...)
	return options
}
