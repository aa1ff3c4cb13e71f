package main

import (
	"encoding"
	"fmt"
	"io"
	"log/slog"
	"strings"

	"github.com/spf13/cobra"

	"github.com/strongname/strongname/cmd/internal/config"
	"github.com/strongname/strongname/internal/fleet"
	"github.com/strongname/strongname/policy"
	"github.com/strongname/strongname/resolver"
)

// settingsFlags are the flags of every command that resolves.
type settingsFlags struct {
	configFile, state, logLevel string
	upstreams                   []string
	allowPrivate, strict        bool
}

// registerState is enough for a command that only has to find the state directory.
func (f *settingsFlags) registerState(cmd *cobra.Command) {
	flags := cmd.Flags()
	flags.StringVar(&f.configFile, "config", "", "read settings from this TOML `FILE`; flags override it")
	flags.StringVar(&f.state, "state", "", "keep verified policies in `DIR` (default: ~/.local/state/sin, or /var/lib/sin for root)")
}

func (f *settingsFlags) register(cmd *cobra.Command) {
	f.registerState(cmd)
	flags := cmd.Flags()
	flags.StringArrayVar(&f.upstreams, "upstream", nil, "forward to `ADDR`: IP, IP:PORT, or a tcp://, tls://, https:// or quic:// URL; repeatable (default: from resolv.conf)")
	flags.BoolVar(&f.allowPrivate, "allow-private", false, "connect to loopback, private and link-local addresses too")
	flags.BoolVar(&f.strict, "strict", false, "turn off best effort for compatible names")
	flags.StringVar(&f.logLevel, "log-level", "", "log from this `LEVEL` up: debug, info, warn or error")
}

func (f *settingsFlags) load(cmd *cobra.Command) (c config.Config, err error) {
	c = config.Default()
	given := cmd.Flags().Changed
	if given("config") {
		if c, err = config.Load(f.configFile); err != nil {
			return c, usageError{err}
		}
	}
	if given("state") {
		c.State = f.state
	}
	if given("allow-private") {
		c.AllowPrivate = f.allowPrivate
	}
	if given("strict") {
		c.Strict = f.strict
	}
	if given("log-level") {
		if err := c.LogLevel.UnmarshalText([]byte(f.logLevel)); err != nil {
			return c, usageError{err}
		}
	}
	return c, override(&c.Upstreams, splitUpstreams(f.upstreams))
}

// splitUpstreams takes a comma for a separator, unless it is in a URL's path or options.
func splitUpstreams(values []string) (texts []string) {
	for _, value := range values {
		if _, rest, _ := strings.Cut(value, "://"); strings.ContainsAny(rest, "/#") {
			texts = append(texts, value)
		} else {
			texts = append(texts, strings.Split(value, ",")...)
		}
	}
	return texts
}

// override replaces a list from the config file with a flag's values, if it has any.
func override[T any, Pointer interface {
	*T
	encoding.TextUnmarshaler
}](list *[]T, texts []string) error {
	if len(texts) == 0 {
		return nil
	}
	*list = make([]T, len(texts))
	for i, text := range texts {
		if err := Pointer(&(*list)[i]).UnmarshalText([]byte(text)); err != nil {
			return usageError{err}
		}
	}
	return nil
}

// An engine is the parts that every resolving command is built on.
type engine struct {
	upstreams  []resolver.Upstream
	forwarding resolver.ForwarderOptions
	stateDir   string
	forwarder  *resolver.Forwarder
	checker    *policy.Checker
	log        *slog.Logger
}

func newLogger(w io.Writer, level slog.Leveler) *slog.Logger {
	return slog.New(slog.NewTextHandler(w, &slog.HandlerOptions{Level: level}))
}

// newToolLogger is for commands that print their own account of what happened.
func newToolLogger(cmd *cobra.Command, c config.Config) *slog.Logger {
	if cmd.Flags().Changed("log-level") {
		return newLogger(cmd.ErrOrStderr(), c.LogLevel.Level)
	}
	return newLogger(cmd.ErrOrStderr(), slog.LevelError)
}

func startEngine(c config.Config, log *slog.Logger) (*engine, error) {
	upstreams, err := c.ResolveUpstreams()
	if err != nil {
		return nil, err
	}
	return startEngineWith(upstreams, c, log)
}

func startEngineWith(upstreams []resolver.Upstream, c config.Config, log *slog.Logger) (e *engine, err error) {
	e = &engine{upstreams: upstreams, log: log}
	if e.forwarding, err = forwarderOptions(c, log); err != nil {
		return nil, err
	}
	e.forwarding.Upstreams = upstreams
	if e.forwarder, err = resolver.NewForwarder(e.forwarding); err != nil {
		return nil, usageError{err}
	}
	return e, e.openChecker(c, policy.Options{DNS: e.forwarder})
}

// forwarderOptions has all but the upstreams.
func forwarderOptions(c config.Config, log *slog.Logger) (resolver.ForwarderOptions, error) {
	options, err := c.ForwarderOptions()
	if err != nil {
		return options, usageError{err}
	}
	options.Logger = log
	options.Hosts, err = c.ReadHosts(log)
	return options, err
}

func (e *engine) openChecker(c config.Config, options policy.Options) (err error) {
	if e.stateDir, err = c.StateDir(); err != nil {
		return err
	}
	options.StateDir, options.Logger = e.stateDir, e.log
	options.AllowPrivate, options.Strict, options.Refresh = c.AllowPrivate, c.Strict, c.RefreshSeconds.Duration
	if options.Redis, err = c.Redis.Options(); err != nil {
		return usageError{err}
	}
	fleet.SilenceLibrary()
	if e.checker, err = policy.NewChecker(options); err != nil {
		return fmt.Errorf("%w; fix that, or name another with --state", err)
	}
	return nil
}

// startOfflineEngine uses no network at all.
func startOfflineEngine(c config.Config, log *slog.Logger) (*engine, error) {
	c.Redis = config.Redis{}
	return startStoreEngine(c, log)
}

// startStoreEngine has only a Checker with its stores, and needs no upstream.
func startStoreEngine(c config.Config, log *slog.Logger) (e *engine, err error) {
	e = &engine{log: log}
	return e, e.openChecker(c, policy.Options{Offline: true})
}

func (e *engine) close() {
	if err := e.checker.Close(); err != nil {
		e.log.Warn("closing the state directory", "error", err)
	}
	if e.forwarder != nil {
		e.forwarder.Close()
	}
}
