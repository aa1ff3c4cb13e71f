// Package engine builds from the settings the two things that every resolving
// command needs: a [resolver.Forwarder], and a [policy.Checker] that uses it.
//
// Call [Start], or [OpenStores] or [OpenOffline] to fetch nothing. Use the fields
// of the [Engine], and then call [Engine.Close].
package engine

import (
	"context"
	"fmt"
	"log/slog"
	"net/netip"

	"github.com/redis/go-redis/v9/logging"

	"github.com/strongname/strongname/cmd/internal/cli"
	"github.com/strongname/strongname/cmd/internal/config"
	"github.com/strongname/strongname/policy"
	"github.com/strongname/strongname/resolver"
	"github.com/strongname/strongname/udf/name"
)

// An Engine is a Checker and what it stands on.
type Engine struct {
	Checker  *policy.Checker
	StateDir string
	// Forwarder is nil if nothing is to be fetched.
	Forwarder *resolver.Forwarder
	// ForwarderOptions are those that it started with.
	ForwarderOptions resolver.ForwarderOptions

	log *slog.Logger
}

// Start fails if neither the settings nor the host name an upstream.
func Start(c config.Config, log *slog.Logger) (*Engine, error) {
	upstreams, err := c.ResolveUpstreams()
	if err != nil {
		return nil, err
	}
	return StartWith(upstreams, c, log)
}

// StartWith takes the upstreams, of which there may be none yet.
func StartWith(upstreams []resolver.Upstream, c config.Config, log *slog.Logger) (*Engine, error) {
	options, err := ReadForwarderOptions(c, log)
	if err != nil {
		return nil, err
	}
	options.Upstreams = upstreams
	forwarder, err := resolver.NewForwarder(options)
	if err != nil {
		return nil, cli.Usage(err)
	}
	e, err := openChecker(c, policy.Options{DNS: forwarder, Logger: log})
	if err != nil {
		forwarder.Close()
		return nil, err
	}
	e.Forwarder, e.ForwarderOptions = forwarder, options
	return e, nil
}

// OpenStores uses the state directory and Redis, and needs no upstream.
func OpenStores(c config.Config, log *slog.Logger) (*Engine, error) {
	return openChecker(c, policy.Options{Offline: true, Logger: log})
}

// OpenOffline uses only the state directory.
func OpenOffline(c config.Config, log *slog.Logger) (*Engine, error) {
	c.Redis = config.Redis{}
	return OpenStores(c, log)
}

// ReadForwarderOptions reads the hosts file. It leaves the upstreams to the caller.
func ReadForwarderOptions(c config.Config, log *slog.Logger) (resolver.ForwarderOptions, error) {
	options, err := c.ForwarderOptions()
	if err != nil {
		return options, cli.Usage(err)
	}
	options.Logger = log
	options.Hosts, err = c.ReadHosts(log)
	return options, err
}

func openChecker(c config.Config, options policy.Options) (_ *Engine, err error) {
	options.AllowPrivate, options.Strict, options.Refresh = c.AllowPrivate, c.Strict, c.RefreshSeconds.Duration
	if options.StateDir, err = c.StateDir(); err != nil {
		return nil, err
	}
	if options.Redis, err = c.Redis.Options(); err != nil {
		return nil, cli.Usage(err)
	}
	logging.Disable() // go-redis would write to standard error what it also returns as errors
	checker, err := policy.NewChecker(options)
	if err != nil {
		return nil, fmt.Errorf("%w; fix that, or name another with --state", err)
	}
	return &Engine{Checker: checker, StateDir: options.StateDir, log: options.Logger}, nil
}

// LookupIP resolves a strong name under its policy, as the resolver would, so that
// a mandatory one never goes upstream. It does so for the operator.
func (e *Engine) LookupIP(ctx context.Context, host string) ([]netip.Addr, error) {
	asked, err := name.Parse(host)
	if err != nil {
		return nil, err
	}
	result := e.Checker.Check(ctx, asked, policy.OriginOperator)
	switch {
	case result.Status == policy.Verified:
		return e.Checker.LookupIP(ctx, result, asked.Plain())
	case result.BestEffort, !asked.HasFingerprint() && asked.Form() != name.Mandatory:
		return e.Forwarder.LookupIP(ctx, asked.String())
	default:
		return nil, fmt.Errorf("%s: %s", result.Status, result.Reason)
	}
}

// Close logs a failure to write the last of the state.
func (e *Engine) Close() {
	if err := e.Checker.Close(); err != nil {
		e.log.Warn("closing the state directory", "error", err)
	}
	if e.Forwarder != nil {
		e.Forwarder.Close()
	}
}

// Labels names upstreams for a log or a report, without what may be secret in their URLs.
func Labels(upstreams []resolver.Upstream) (labels []string) {
	for _, upstream := range upstreams {
		labels = append(labels, upstream.Label())
	}
	return labels
}
