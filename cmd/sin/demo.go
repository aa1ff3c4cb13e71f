package main

import (
	"log/slog"
	"os"
	"strings"

	"github.com/spf13/cobra"

	"github.com/strongname/strongname/cmd/internal/cli"
	"github.com/strongname/strongname/cmd/internal/demo"
)

func newDemoCommand() *cobra.Command {
	var once bool
	cmd := &cobra.Command{
		Use:   "demo",
		Short: "Try everything on a small world of its own",
		Long: `Start a name server, a policy web server, a mail server and the real sin on loopback, with fresh keys,
and show what happens to good and bad names. It needs no root, network or config,
and leaves nothing behind.`,
		Example: `  sin demo
  sin demo --once`,
		Args: exactly(),
		RunE: func(cmd *cobra.Command, _ []string) error {
			ctx, stop := cli.UntilSignalled(cmd.Context())
			defer stop()
			return demo.Run(ctx, demo.Options{Out: cmd.OutOrStdout(), Log: newLogger(cmd.ErrOrStderr(), slog.LevelError), Program: ownCommand(), Once: once})
		},
	}
	cmd.Flags().BoolVar(&once, "once", false, "exit after the tour")
	return cmd
}

// ownCommand returns how the user would run this program again.
func ownCommand() string {
	if strings.Contains(os.Args[0], "go-build") {
		return "go run ./cmd/sin"
	}
	return os.Args[0]
}
