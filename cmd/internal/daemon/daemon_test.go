package daemon

import (
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/textproto"
	"os"
	"path/filepath"
	"sync"
	"testing"
	"time"

	"github.com/emersion/go-smtp"

	"github.com/strongname/strongname/cmd/internal/config"
	"github.com/strongname/strongname/cmd/internal/daemon/sockets"
	. "github.com/strongname/strongname/internal/testkit"
)

func mailSettings(t *testing.T, world World, hostname string) config.Config {
	path := filepath.Join(t.TempDir(), "sin.toml")
	text := fmt.Sprintf("upstream = ['%s']\nresolv_conf = ''\nstate = 'state'\nlmtp = '127.0.0.1:0'\nmail.hostname = '%s'\n", world.DNS.Addr, hostname)
	NoError(t, os.WriteFile(path, []byte(text), 0o600))
	return Must(config.Load(path))
}

func startForMail(t *testing.T, world World) *Daemon {
	d := Must(Start(mailSettings(t, world, "first.test"), Options{Log: slog.New(slog.DiscardHandler)}))
	t.Cleanup(d.Stop)
	return d
}

func TestAServiceThatEndsByItselfFailsBothProbes(t *testing.T) {
	d := startForMail(t, NewWorld(t))
	NoError(t, errors.Join(d.healthy(), d.ready()))
	d.handOver(sockets.LMTP, func(net.Listener) error { return errors.New("broken") })
	Eventually(t, "it is unhealthy", func() bool { return d.healthy() != nil })
	ErrorContains(t, d.ready(), "the lmtp service has stopped")
}

func TestAReloadIsWholeOrChangesNothing(t *testing.T) {
	world := NewWorld(t)
	d := startForMail(t, world)
	greeting := func() string {
		conn := Must(textproto.Dial("tcp", d.Addr(sockets.LMTP).String()))
		defer conn.Close()
		return Must(conn.ReadLine())
	}
	next := mailSettings(t, world, "second.test")
	reloading := Reloading{Load: func() (config.Config, error) { return next, nil }, LogLevel: new(slog.LevelVar)}

	// The forwarder is the last to refuse, after the new agent has been made.
	good := next.Upstreams
	next.Upstreams = append(make([]config.Upstream, 1), good...)
	NoError(t, next.Upstreams[0].UnmarshalText([]byte("tls://"+world.DNS.Addr.String()+"#dns.test")))
	ErrorContains(t, d.reload(reloading), "clear text")
	Contains(t, greeting(), "first.test")

	next.Upstreams = good
	NoError(t, d.reload(reloading))
	Contains(t, greeting(), "second.test")
}

func TestAStopLetsADeliveryFinish(t *testing.T) {
	world := NewWorld(t)
	release, reached := make(chan struct{}), make(chan struct{})
	mx := world.StartMailHost("mx.a.test", "127.0.0.1", 0, func(server *smtp.Server) {
		backend := server.Backend
		server.Backend = smtp.BackendFunc(func(conn *smtp.Conn) (smtp.Session, error) {
			select {
			case reached <- struct{}{}:
				<-release
			case <-release:
			}
			return backend.NewSession(conn)
		})
	})
	to := "a@a.test." + world.PublishRules("a.test", mx.PinRule())
	world.Host("a.test", "MX 10 mx.a.test.")
	c := mailSettings(t, world, "relay.test")
	c.AllowPrivate = true
	NoError(t, c.Mail.MXPort.UnmarshalText(fmt.Append(nil, mx.Addr.Port())))
	d := Must(Start(c, Options{Log: slog.New(slog.DiscardHandler)}))

	var stopped sync.WaitGroup
	stopped.Go(func() {
		<-reached
		time.AfterFunc(100*time.Millisecond, func() { close(release) })
		d.Stop()
	})
	Contains(t, Talk(t, "tcp", d.Addr(sockets.LMTP).String(), "LHLO").Send("<>", to, "Subject: x\r\n\r\nx\r\n"), "250 ")
	Equal(t, "messages", len(mx.Messages()), 1)
	stopped.Wait()
}
