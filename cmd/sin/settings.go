package main

import (
	"encoding"
	"io"
	"log/slog"
	"strings"

	"github.com/spf13/cobra"

	"github.com/strongname/strongname/cmd/internal/cli"
	"github.com/strongname/strongname/cmd/internal/config"
	"github.com/strongname/strongname/cmd/internal/engine"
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
			return c, cli.Usage(err)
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
			return c, cli.Usage(err)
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
			return cli.Usage(err)
		}
	}
	return nil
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

// startTool starts the engine of a command that does one job and ends.
func (f *settingsFlags) startTool(cmd *cobra.Command) (*engine.Engine, config.Config, error) {
	c, err := f.load(cmd)
	if err != nil {
		return nil, c, err
	}
	e, err := engine.Start(c, newToolLogger(cmd, c))
	return e, c, err
}
