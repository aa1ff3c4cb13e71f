package main

import (
	"context"
	"errors"
	"log/slog"
	"net/http"
	"os"

	"github.com/spf13/cobra"

	"github.com/strongname/strongname/cmd/internal/authoring"
	"github.com/strongname/strongname/cmd/internal/cli"
	"github.com/strongname/strongname/cmd/internal/daemon/sockets"
)

func newPolicyServeCommand() *cobra.Command {
	var addr string
	var clearText bool
	cmd := &cobra.Command{
		Use:   "serve [--listen ADDR] WEBROOT",
		Short: "Serve published policies, where there is no web server",
		Long: `Serve what "sin policy publish" wrote under /.well-known/srv/mmm-udf and /.well-known/ni, and
nothing else. The certificate is made up at start, since fingerprints authenticate the files.
New files are served at once.`,
		Example: `  sin policy serve --listen :8443 site`,
		Args:    exactly("WEBROOT"),
		RunE: func(cmd *cobra.Command, args []string) error {
			root, err := os.OpenRoot(args[0])
			if err != nil {
				return err
			}
			defer root.Close()
			listener, err := authoring.Listen(addr, clearText)
			if err != nil {
				return sockets.Explain(err, "--listen")
			}
			ctx, stop := cli.UntilSignalled(cmd.Context())
			defer stop()
			log := newLogger(cmd.ErrOrStderr(), slog.LevelInfo)
			server := authoring.NewServer(root, log)
			context.AfterFunc(ctx, func() { _ = server.Close() })
			log.Info("serving policies", "listen", listener.Addr().String(), "dir", args[0])
			if err := server.Serve(listener); !errors.Is(err, http.ErrServerClosed) {
				return err
			}
			return nil
		},
	}
	cmd.Flags().StringVar(&addr, "listen", "127.0.0.1:8443", "listen on `ADDR`; \":8443\" is every address")
	cmd.Flags().BoolVar(&clearText, "http", false, "serve plain HTTP, as clients expect on port 80")
	return cmd
}
