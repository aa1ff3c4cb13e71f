package main

import (
	"cmp"
	"encoding"
	"errors"
	"io"
	"log/slog"
	"net/netip"
	"os"
	"os/signal"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/strongname/strongname/cmd/internal/cli"
	"github.com/strongname/strongname/cmd/internal/config"
	"github.com/strongname/strongname/cmd/internal/daemon"
	"github.com/strongname/strongname/cmd/internal/daemon/sockets"
)

// serveFlags say which services to run.
type serveFlags struct {
	dns                []string
	milter, lmtp, smtp string
	metrics, logFormat string
	reportOnly, check  bool
}

func newServeCommand() *cobra.Command {
	var settings settingsFlags
	var services serveFlags
	cmd := &cobra.Command{
		Use:   "serve",
		Short: "Run the resolver, the milter or the delivery agent",
		Long: `Run the services named by flags or the config file; with none, the resolver on ` + config.DefaultDNS.String() + `.
Each serves loopback clients only, unless the config file allows others.
Metrics are served to whoever can reach their address.
Under systemd it also serves the sockets named dns, milter, lmtp, smtp and metrics.
SIGHUP reloads the config file. SIGINT or SIGTERM stops it once the work in hand is done.`,
		Example: `  sin serve
  sin serve --dns 127.0.0.1:53 --dns '[::1]:53' --upstream 192.0.2.53
  sin serve --milter 127.0.0.1:8891 --lmtp 127.0.0.1:2424
  sin serve --metrics 9153 --log-format json
  sin serve --config /etc/sin/sin.toml`,
		Args: exactly(),
		RunE: func(cmd *cobra.Command, _ []string) error {
			return services.run(cmd, &settings)
		},
	}
	settings.register(cmd)
	flags := cmd.Flags()
	flags.StringSliceVar(&services.dns, "dns", nil, "serve DNS on `ADDR`, over UDP and TCP; repeatable")
	flags.StringVar(&services.milter, "milter", "", "serve the milter on `ADDR`: IP:PORT or unix:PATH")
	flags.StringVar(&services.lmtp, "lmtp", "", "serve the delivery agent on `ADDR`: IP:PORT or unix:PATH")
	flags.StringVar(&services.smtp, "smtp", "", "serve the delivery agent on `ADDR` for a relay without LMTP")
	flags.BoolVar(&services.reportOnly, "report-only", false, "have the milter log what it would refuse, and refuse nothing")
	flags.StringVar(&services.metrics, "metrics", "", "serve /metrics, /healthz and /readyz on `ADDR`: a loopback PORT, IP:PORT or unix:PATH")
	flags.StringVar(&services.logFormat, "log-format", "", "write the log in this `FORMAT`: text or json")
	flags.BoolVar(&services.check, "check", false, "check the settings and the files that they name, and serve nothing")
	return cmd
}

func (f serveFlags) run(cmd *cobra.Command, settings *settingsFlags) error {
	// From before the file is read, so that an early SIGHUP is neither fatal nor lost.
	hangUps := make(chan os.Signal, 1)
	signal.Notify(hangUps, syscall.SIGHUP)
	defer signal.Stop(hangUps)
	inherited, inheritErr := sockets.Inherit()
	load := func() (config.Config, error) {
		c, err := settings.load(cmd)
		if err != nil {
			return c, err
		}
		return c, f.apply(cmd, &c, inherited)
	}
	c, err := load()
	if err != nil && f.logFormat != "" { // the flag holds even if the file cannot be read
		_ = c.LogFormat.UnmarshalText([]byte(f.logFormat))
	}
	level := new(slog.LevelVar)
	level.Set(c.LogLevel.Level)
	log := installServiceLogger(cmd.ErrOrStderr(), c.LogFormat, level)
	err = cmp.Or(inheritErr, err)
	switch {
	case err != nil:
	case !f.check:
		err = daemon.Run(cmd.Context(), c, daemon.Options{Log: log, Inherited: inherited, Version: currentBuild().Version},
			daemon.Reloading{HangUps: hangUps, Load: load, LogLevel: level})
	default:
		if err = daemon.Check(c, log); err != nil {
			err = cli.Usage(err)
		}
	}
	if err != nil && c.LogFormat.JSON {
		log.Error("cannot start", "error", err)
		return errors.Join(errReported, err)
	}
	return err
}

func (f serveFlags) apply(cmd *cobra.Command, c *config.Config, inherited sockets.Inherited) error {
	if err := override(&c.DNS, f.dns); err != nil {
		return err
	}
	for setting, text := range map[encoding.TextUnmarshaler]string{
		&c.Milter: f.milter, &c.LMTP: f.lmtp, &c.SMTP: f.smtp, &c.Metrics: f.metrics, &c.LogFormat: f.logFormat,
	} {
		if text == "" {
			continue
		}
		if err := setting.UnmarshalText([]byte(text)); err != nil {
			return cli.Usage(err)
		}
	}
	if cmd.Flags().Changed("report-only") {
		c.Mail.ReportOnly = f.reportOnly
	}
	for _, socket := range inherited[sockets.DNS] { // so that resolv.conf's upstreams leave them out
		c.DNS = append(c.DNS, config.ListenAddress{Addrs: socket.Addrs()})
	}
	if len(c.DNS) == 0 && !c.ServesMail() && !inherited.Has(sockets.Milter, sockets.LMTP, sockets.SMTP) {
		c.DNS = []config.ListenAddress{{Addrs: []netip.AddrPort{config.DefaultDNS}}}
	}
	return nil
}

// installServiceLogger also takes over the standard logger, which go-milter and quic-go write to.
func installServiceLogger(w io.Writer, format config.LogFormat, level slog.Leveler) *slog.Logger {
	log := newLogger(w, level)
	if format.JSON {
		log = slog.New(slog.NewJSONHandler(w, &slog.HandlerOptions{Level: level}))
	}
	slog.SetLogLoggerLevel(slog.LevelWarn)
	slog.SetDefault(log)
	return log
}
