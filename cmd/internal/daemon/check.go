package daemon

import (
	"errors"
	"fmt"
	"log/slog"
	"reflect"

	"github.com/strongname/strongname/cmd/internal/config"
	"github.com/strongname/strongname/cmd/internal/engine"
	"github.com/strongname/strongname/policy"
	"github.com/strongname/strongname/resolver"
)

// Check reads all that the services would. It opens no socket and leaves
// the state directory alone, so it can run beside them and as another user.
func Check(c config.Config, log *slog.Logger) error {
	options, err := engine.ReadForwarderOptions(c, log)
	if err != nil {
		return err
	}
	if options.Upstreams, err = c.ResolveUpstreams(); err != nil { // the host's files change without a reload
		log.Warn("there is no upstream at present", "error", err)
	}
	forwarder, err := resolver.NewForwarder(options)
	if err != nil {
		return err
	}
	defer forwarder.Close()
	for _, u := range forwarder.Stats().Upstreams {
		for _, own := range c.DNSAddrs() {
			if u.Upstream.Reaches(own) {
				return fmt.Errorf("upstream %s leads to the dns address %s, so queries would loop", u.Upstream.Label(), own)
			}
		}
	}
	if _, err := c.Redis.Options(); err != nil {
		return err
	}
	// A socket from systemd can turn mail on, and is not passed to a check.
	if !c.ServesMail() && reflect.DeepEqual(c.Mail, config.Default().Mail) {
		return nil
	}
	idle := &Daemon{engine: &engine.Engine{Forwarder: forwarder, Checker: new(policy.Checker)}, log: log}
	_, _, agentErr := idle.newAgent(c)
	_, _, milterErr := idle.newMilter(c)
	return errors.Join(agentErr, milterErr)
}
