package main

import (
	"context"
	"crypto/tls"
	"errors"
	"log/slog"
	"net"
	"net/http"
	"os"
	"time"

	"github.com/spf13/cobra"
	"golang.org/x/net/netutil"

	"github.com/strongname/strongname/cmd/internal/authoring"
	"github.com/strongname/strongname/cmd/internal/cli"
	"github.com/strongname/strongname/cmd/internal/daemon/sockets"
	"github.com/strongname/strongname/internal/sandbox"
)

const (
	maxPublisherClients   = 512
	maxPublisherHeader    = 8 << 10
	publisherReadTimeout  = 10 * time.Second
	publisherWriteTimeout = 5 * time.Minute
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
			listener, err := listenPublisher(addr, clearText)
			if err != nil {
				return err
			}
			ctx, stop := cli.UntilSignalled(cmd.Context())
			defer stop()
			log := newLogger(cmd.ErrOrStderr(), slog.LevelInfo)
			server := newPublisherServer(root, log)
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

func newPublisherServer(root *os.Root, log *slog.Logger) *http.Server {
	return &http.Server{
		Handler: authoring.Publisher(root), MaxHeaderBytes: maxPublisherHeader,
		ReadTimeout: publisherReadTimeout, IdleTimeout: publisherReadTimeout, WriteTimeout: publisherWriteTimeout,
		ErrorLog: slog.NewLogLogger(log.Handler(), slog.LevelDebug),
	}
}

func listenPublisher(addr string, clearText bool) (net.Listener, error) {
	identity, err := sandbox.NewIdentity("policy.invalid", nil)
	if err != nil {
		return nil, err
	}
	listener, err := net.Listen("tcp", addr)
	if err != nil {
		return nil, sockets.Explain(err, "--listen")
	}
	if listener = netutil.LimitListener(listener, maxPublisherClients); clearText {
		return listener, nil
	}
	return tls.NewListener(listener, sandbox.Presenting(identity.TLS())), nil
}
