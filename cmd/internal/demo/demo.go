// Package demo is the tour of "sin demo".
//
// [Run] starts a small world on loopback and the real services in it, and plays
// the scenes in order: names, mail, and an address book. A scene fails unless the
// services do what its text says.
package demo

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

	"github.com/strongname/strongname/cmd/internal/config"
	"github.com/strongname/strongname/cmd/internal/daemon"
	"github.com/strongname/strongname/cmd/internal/daemon/sockets"
	"github.com/strongname/strongname/internal/sandbox"
)

// Options say where the tour goes, and how it ends.
type Options struct {
	Out io.Writer
	// Log is for the services.
	Log *slog.Logger
	// Program is how the user would run sin, for the commands that are suggested.
	Program string
	// Once returns after the tour. Otherwise the services run until the context ends.
	Once bool
}

// Run leaves no file behind.
func Run(ctx context.Context, options Options) error {
	dir, err := os.MkdirTemp("", "sin-demo-")
	if err != nil {
		return err
	}
	err = runIn(ctx, dir, options)
	return errors.Join(err, os.RemoveAll(dir))
}

// A demo is the world, and the product running in it.
type demo struct {
	Options
	world      *sandbox.World
	configFile string
	mx         mailServer
	resolver   netip.AddrPort
	agent      string
	scenes     int
	// toTry is command lines for the user, gathered on the tour.
	toTry []string
}

func runIn(ctx context.Context, dir string, options Options) error {
	world, err := sandbox.Start(dir)
	if err != nil {
		return err
	}
	defer world.Close()
	mx, err := startMailServer()
	if err != nil {
		return err
	}
	defer mx.Close()
	d := &demo{Options: options, world: world, mx: mx, configFile: filepath.Join(dir, "sin.toml")}
	c, err := d.writeConfig()
	if err != nil {
		return err
	}
	services, err := daemon.Start(c, daemon.Options{Log: d.Log})
	if err != nil {
		return err
	}
	defer services.Stop()
	d.resolver, d.agent = services.DNSAddrs()[0], services.Addr(sockets.LMTP).String()

	d.say("A Strong Internet Name carries the fingerprint of its own security policy.")
	d.say("Running on loopback: a name server, a policy web server, a mail server and sin.")
	if err := d.tourDNS(ctx); err != nil {
		return err
	}
	if err := d.tourMail(); err != nil {
		return err
	}
	if err := d.tourAudit(ctx, services.Engine(), c); err != nil {
		return err
	}
	if d.Once {
		return nil
	}
	d.say("\nTry these in another terminal:\n\n  %s\n\nStill running; Ctrl-C stops it.", strings.Join(d.toTry, "\n  "))
	<-ctx.Done()
	return nil
}

// writeConfig goes through a file, which "sin lookup" can then use too.
func (d *demo) writeConfig() (config.Config, error) {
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

func (d *demo) say(format string, args ...any) { fmt.Fprintf(d.Out, format+"\n", args...) }

func (d *demo) scene(title, story string) {
	d.scenes++
	d.say("\n%d. %s", d.scenes, title)
	for line := range strings.SplitSeq(story, "\n") {
		d.say("%s", strings.TrimRight("   "+line, " "))
	}
}
