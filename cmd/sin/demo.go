package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net/netip"
	"os"
	"path/filepath"
	"strings"

	"github.com/spf13/cobra"

	"github.com/strongname/strongname/cmd/internal/config"
	"github.com/strongname/strongname/internal/sandbox"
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
			ctx, stop := untilSignalled(cmd.Context())
			defer stop()
			dir, err := os.MkdirTemp("", "sin-demo-")
			if err != nil {
				return err
			}
			err = runDemo(ctx, cmd, dir, once)
			return errors.Join(err, os.RemoveAll(dir))
		},
	}
	cmd.Flags().BoolVar(&once, "once", false, "exit after the tour")
	return cmd
}

// A demo is the world, and the product running in it.
type demo struct {
	out        io.Writer
	world      *sandbox.World
	configFile string
	mx         demoMX
	resolver   netip.AddrPort
	agent      string
	scenes     int
	// toTry is command lines for the user, gathered on the tour.
	toTry []string
}

func runDemo(ctx context.Context, cmd *cobra.Command, dir string, once bool) error {
	world, err := sandbox.Start(dir)
	if err != nil {
		return err
	}
	defer world.Close()
	mx, err := startDemoMX()
	if err != nil {
		return err
	}
	defer mx.Close()
	d := &demo{out: cmd.OutOrStdout(), world: world, mx: mx, configFile: filepath.Join(dir, "sin.toml")}
	c, err := d.configure()
	if err != nil {
		return err
	}
	e, err := startEngine(c, newLogger(cmd.ErrOrStderr(), slog.LevelError))
	if err != nil {
		return err
	}
	defer e.close()
	running, err := e.startServices(c, nil)
	if err != nil {
		return err
	}
	defer running.stop()
	d.resolver, d.agent = running.dns.Addrs()[0], running.sockets["lmtp"].Addr().String()

	d.say("A Strong Internet Name carries the fingerprint of its own security policy.")
	d.say("Running on loopback: a name server, a policy web server, a mail server and sin.")
	if err := d.tourDNS(ctx); err != nil {
		return err
	}
	if err := d.tourMail(); err != nil {
		return err
	}
	if err := d.tourAudit(ctx, e, c); err != nil || once {
		return err
	}
	d.say("\nTry these in another terminal:\n\n  %s\n\nStill running; Ctrl-C stops it.", strings.Join(d.toTry, "\n  "))
	<-ctx.Done()
	return nil
}

// configure goes through a file, which "sin lookup" can then use too.
func (d *demo) configure() (config.Config, error) {
	text := fmt.Sprintf(`upstream = ["%s"]
resolv_conf = ""
state = "state"
allow_private = true
dns = ["127.0.0.1:0"]
lmtp = "127.0.0.1:0"
mail.hostname = "relay.home.test"
mail.mx_port = %d
`, d.world.DNS.Addr, d.mx.Addr.Port())
	if err := os.WriteFile(d.configFile, []byte(text), 0o600); err != nil {
		return config.Config{}, err
	}
	return config.Load(d.configFile)
}

func (d *demo) say(format string, args ...any) { fmt.Fprintf(d.out, format+"\n", args...) }

func (d *demo) scene(title, story string) {
	d.scenes++
	d.say("\n%d. %s", d.scenes, title)
	for line := range strings.SplitSeq(story, "\n") {
		d.say("%s", strings.TrimRight("   "+line, " "))
	}
}

// ownCommand returns how the user would run this program again.
func ownCommand() string {
	if strings.Contains(os.Args[0], "go-build") {
		return "go run ./cmd/sin"
	}
	return os.Args[0]
}
