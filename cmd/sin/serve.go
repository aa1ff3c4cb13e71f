package main

import (
	"context"
	"errors"
	"io/fs"
	"log/slog"
	"net/netip"
	"os"
	"os/signal"
	"slices"
	"sync"
	"syscall"
	"time"

	"github.com/spf13/cobra"

	"github.com/strongname/strongname/internal/config"
	"github.com/strongname/strongname/internal/control"
	"github.com/strongname/strongname/resolver"
	"github.com/strongname/strongname/smtpfilter"
)

const (
	// Long enough for any upstream query to end.
	shutdownGrace = 5 * time.Second
	// A delivery that is cut off may be repeated, so those get longer.
	deliveryGrace = 30 * time.Second
)

// serveFlags say which services to run.
type serveFlags struct {
	dns                []string
	milter, lmtp, smtp string
	reportOnly         bool
}

func newServeCommand() *cobra.Command {
	var settings settingsFlags
	var services serveFlags
	cmd := &cobra.Command{
		Use:   "serve",
		Short: "Run the resolver, the milter or the delivery agent",
		Long: `Run the services named by flags or the config file; with none, the resolver on ` + config.DefaultDNS.String() + `.
Each serves loopback clients only, unless the config file allows others.
SIGHUP reloads the config file. SIGINT or SIGTERM stops it once the work in hand is done.`,
		Example: `  sin serve
  sin serve --dns 127.0.0.1:53 --dns '[::1]:53' --upstream 192.0.2.53
  sin serve --milter 127.0.0.1:8891 --lmtp 127.0.0.1:2424
  sin serve --config /etc/sin/sin.toml`,
		Args: exactly(),
		RunE: func(cmd *cobra.Command, _ []string) error {
			return serve(cmd, func() (config.Config, error) {
				c, err := settings.load(cmd)
				if err != nil {
					return c, err
				}
				return c, services.apply(cmd, &c)
			})
		},
	}
	settings.register(cmd)
	flags := cmd.Flags()
	flags.StringSliceVar(&services.dns, "dns", nil, "serve DNS on `ADDR`, over UDP and TCP; repeatable")
	flags.StringVar(&services.milter, "milter", "", "serve the milter on `ADDR`: IP:PORT or unix:PATH")
	flags.StringVar(&services.lmtp, "lmtp", "", "serve the delivery agent on `ADDR`: IP:PORT or unix:PATH")
	flags.StringVar(&services.smtp, "smtp", "", "serve the delivery agent on `ADDR` for a relay without LMTP")
	flags.BoolVar(&services.reportOnly, "report-only", false, "have the milter log what it would refuse, and refuse nothing")
	return cmd
}

func (f serveFlags) apply(cmd *cobra.Command, c *config.Config) error {
	if err := override(&c.DNS, f.dns); err != nil {
		return err
	}
	for socket, text := range map[*config.Socket]string{&c.Milter: f.milter, &c.LMTP: f.lmtp, &c.SMTP: f.smtp} {
		if text == "" {
			continue
		}
		if err := socket.UnmarshalText([]byte(text)); err != nil {
			return usageError{err}
		}
	}
	if cmd.Flags().Changed("report-only") {
		c.Mail.ReportOnly = f.reportOnly
	}
	if len(c.DNS) == 0 && !c.ServesMail() {
		c.DNS = []config.ListenAddress{{Addrs: []netip.AddrPort{config.DefaultDNS}}}
	}
	return nil
}

func serve(cmd *cobra.Command, load func() (config.Config, error)) error {
	ctx, stop := untilSignalled(cmd.Context())
	defer stop()
	hangUps := make(chan os.Signal, 1)
	signal.Notify(hangUps, syscall.SIGHUP)
	defer signal.Stop(hangUps)
	c, err := load()
	if err != nil {
		return err
	}
	level := new(slog.LevelVar)
	level.Set(c.LogLevel.Level)
	log := newLogger(cmd.ErrOrStderr(), level)

	watched := statAll(c.SystemFiles()) // before they are read, so that no change is missed
	upstreams, err := c.ResolveUpstreams()
	if errors.Is(err, config.ErrNoNameServer) {
		log.Warn("waiting for an upstream", "error", err)
	} else if err != nil {
		return err
	}
	e, err := startEngineWith(upstreams, c, log)
	if err != nil {
		return err
	}
	defer e.close()
	running, err := e.startServices(c)
	if err != nil {
		return err
	}
	defer running.stop()
	running.logLevel, running.watched = level, watched
	running.follow(ctx, hangUps, load)
	stop() // a second signal ends the process at once
	e.log.Info("stopping")
	return nil
}

func untilSignalled(ctx context.Context) (context.Context, context.CancelFunc) {
	return signal.NotifyContext(ctx, os.Interrupt, syscall.SIGTERM)
}

// services are the running parts of "sin serve".
type services struct {
	*engine
	// config is what is in force, and watched the state of its system files.
	config   config.Config
	watched  []fs.FileInfo
	logLevel *slog.LevelVar
	// searched has the host's search domains so far, the latest first.
	searched []string

	dns    *resolver.Server
	agent  mailServer[smtpfilter.AgentOptions]
	milter mailServer[smtpfilter.MilterOptions]
	// mail has the address of each mail service, by the name of its flag.
	mail        map[string]string
	mailSockets map[string]*handover

	stopping chan struct{}
	running  sync.WaitGroup
	// announcements wait until everything has started, so that a failure is the only line.
	announcements []func()
}

func (e *engine) startServices(c config.Config) (*services, error) {
	s := &services{engine: e, config: c, mail: map[string]string{}, mailSockets: map[string]*handover{}, stopping: make(chan struct{})}
	for _, start := range []func(config.Config) error{s.startDNS, s.startMail} {
		if err := start(c); err != nil {
			s.stop()
			return nil, err
		}
	}
	for _, announce := range s.announcements {
		announce()
	}
	return s, nil
}

func (s *services) startDNS(c config.Config) (err error) {
	// A mail service has a cache of lookups too.
	if stopControl, err := control.Serve(s.stateDir, s.forwarder.Flush); err != nil {
		s.announcements = append(s.announcements, func() { s.log.Warn(`"sin flush" will not reach this process`, "error", err) })
	} else {
		s.onStop(stopControl)
	}
	if len(c.DNS) == 0 {
		return nil
	}
	options := s.serverOptions(c)
	options.Forwarder, options.Checker = s.forwarder, s.checker
	if s.dns, err = resolver.Listen(options); err != nil {
		return explainListen(err, "--dns")
	}
	s.onStop(func() { s.shutDown(s.dns.Shutdown, shutdownGrace) })
	s.announcements = append(s.announcements, func() { s.announceDNS(c, s.upstreams) })
	return nil
}

func (s *services) announceDNS(c config.Config, upstreams []resolver.Upstream) {
	s.log.Info("serving DNS", "listen", s.dns.Addrs(), "upstreams", labels(upstreams), "state", s.stateDir)
	if len(c.AllowClients) == 0 && slices.ContainsFunc(s.dns.Addrs(), func(a netip.AddrPort) bool { return !a.Addr().IsLoopback() }) {
		s.log.Warn("only loopback clients will be answered; set allow_clients in the config file to serve others")
	}
}

func (s *services) onStop(stop func()) {
	s.running.Go(func() {
		<-s.stopping
		stop()
	})
}

// shutDown gives up on the work in hand once the process has been stopping for grace.
func (s *services) shutDown(shutdown func(context.Context) error, grace time.Duration) {
	ctx, cancel := context.WithTimeout(context.Background(), retireWithin)
	defer cancel()
	go func() {
		select {
		case <-s.stopping:
			time.AfterFunc(grace, cancel)
		case <-ctx.Done():
		}
	}()
	if shutdown(ctx) != nil && ctx.Err() != nil {
		s.log.Warn("stopped with work still in hand")
	}
}

func (s *services) stop() {
	close(s.stopping)
	s.running.Wait()
	for _, socket := range s.mailSockets {
		_ = socket.close()
	}
}
