package main

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"
	"os/signal"
	"slices"
	"syscall"
	"time"

	"github.com/spf13/cobra"

	"github.com/strongname/strongname/internal/config"
	"github.com/strongname/strongname/resolver"
)

// Long enough for any upstream query to end.
const shutdownGrace = 5 * time.Second

func newServeCommand() *cobra.Command {
	var settings settingsFlags
	var dnsAddrs []string
	cmd := &cobra.Command{
		Use:   "serve",
		Short: "Run the resolver",
		Long: `Run a caching DNS forwarder that checks Strong Internet Names against their policies.
It serves loopback clients only, unless the config file has allow_clients.
SIGINT or SIGTERM stops it once the queries in hand are answered.`,
		Example: `  sin serve
  sin serve --dns 127.0.0.1:53 --dns '[::1]:53' --upstream 192.0.2.53
  sin serve --config /etc/sin/sin.toml`,
		Args: exactly(),
		RunE: func(cmd *cobra.Command, _ []string) error {
			c, err := settings.load(cmd)
			if err == nil {
				err = override(&c.DNS, dnsAddrs)
			}
			if err != nil {
				return err
			}
			if len(c.DNS) == 0 {
				c.DNS = []config.ListenAddress{{Addrs: []netip.AddrPort{config.DefaultDNS}}}
			}
			return serve(cmd, c)
		},
	}
	settings.register(cmd)
	cmd.Flags().StringSliceVar(&dnsAddrs, "dns", nil, "serve DNS on `ADDR`, over UDP and TCP; repeatable (default "+config.DefaultDNS.String()+")")
	return cmd
}

func serve(cmd *cobra.Command, c config.Config) error {
	ctx, stop := untilSignalled(cmd.Context())
	defer stop()
	e, err := startEngine(c, newLogger(cmd.ErrOrStderr(), c.LogLevel.Level))
	if err != nil {
		return err
	}
	defer e.close()
	server, err := e.serveDNS(c)
	if err != nil {
		return err
	}
	e.log.Info("serving DNS", "listen", server.Addrs(), "upstreams", e.upstreams, "state", e.stateDir)
	if len(c.AllowClients) == 0 && slices.ContainsFunc(server.Addrs(), func(a netip.AddrPort) bool { return !a.Addr().IsLoopback() }) {
		e.log.Warn("only loopback clients will be answered; set allow_clients in the config file to serve others")
	}
	<-ctx.Done()
	stop() // a second signal ends the process at once
	e.log.Info("stopping")
	e.shutDown(server)
	return nil
}

func untilSignalled(ctx context.Context) (context.Context, context.CancelFunc) {
	return signal.NotifyContext(ctx, os.Interrupt, syscall.SIGTERM)
}

func (e *engine) serveDNS(c config.Config) (*resolver.Server, error) {
	options := c.ServerOptions()
	options.Forwarder, options.Checker = e.forwarder, e.checker
	server, err := resolver.Listen(options)
	return server, explainListen(err, "--dns")
}

func (e *engine) shutDown(server interface{ Shutdown(context.Context) error }) {
	ctx, cancel := context.WithTimeout(context.Background(), shutdownGrace)
	defer cancel()
	if err := server.Shutdown(ctx); err != nil {
		e.log.Warn("stopped with work still in hand", "error", err)
	}
}

// explainListen adds the usual fix to an error from binding a socket.
func explainListen(err error, flag string) error {
	bind, ok := errors.AsType[*net.OpError](err)
	switch {
	case !ok:
		return err
	case errors.Is(err, syscall.EADDRINUSE):
		return fmt.Errorf("%s (%s) is in use; stop the program that holds it (\"ss -lntup\" names it), or choose another address with %s", bind.Addr, bind.Net, flag)
	case errors.Is(err, os.ErrPermission):
		return fmt.Errorf("no permission to listen on %s; run as root or with CAP_NET_BIND_SERVICE, or choose a port above 1023 with %s", bind.Addr, flag)
	case errors.Is(err, syscall.EADDRNOTAVAIL):
		return fmt.Errorf("%s is not an address of this host; choose one that is with %s", bind.Addr, flag)
	default:
		return fmt.Errorf("%w; choose another address with %s", err, flag)
	}
}
