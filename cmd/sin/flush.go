package main

import (
	"errors"
	"fmt"
	"io/fs"

	"github.com/spf13/cobra"

	"github.com/strongname/strongname/cmd/internal/cli"
	"github.com/strongname/strongname/cmd/internal/daemon/control"
	"github.com/strongname/strongname/internal/dnsname"
)

func newFlushCommand() *cobra.Command {
	var settings settingsFlags
	cmd := &cobra.Command{
		Use:   "flush [DOMAIN]",
		Short: "Make the running resolver forget its cached answers",
		Long: `Make the running resolver forget its cached answers, or those for DOMAIN and the names beneath it.
It is reached through its state directory, so give the same --config or --state, as its user or as root.
Stored policies stay; "sin policy forget" removes those.`,
		Example: `  sudo sin flush
  sin flush --config sin.toml corp.example`,
		Args: func(cmd *cobra.Command, args []string) error { return exactly()(cmd, args[min(1, len(args)):]) },
		RunE: func(cmd *cobra.Command, args []string) error {
			c, err := settings.load(cmd)
			if err != nil {
				return err
			}
			domain := append(args, ".")[0]
			if _, err := dnsname.Normalize(domain); err != nil {
				return cli.Usagef("%q is not a domain: %w", domain, err)
			}
			state, err := c.StateDir()
			if err != nil {
				return err
			}
			count, err := control.Flush(state, domain)
			switch {
			case errors.Is(err, control.ErrNotRunning):
				return fmt.Errorf("%w with the state directory %s; give its --config or --state, as its user or as root", err, state)
			case errors.Is(err, fs.ErrPermission):
				return fmt.Errorf("%w; run this as the resolver's user or as root", err)
			case err != nil:
				return err
			}
			_, err = fmt.Fprintln(cmd.OutOrStdout(), "answers forgotten:", count)
			return err
		},
	}
	settings.registerState(cmd)
	return cmd
}
