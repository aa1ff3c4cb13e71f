//go:build unix

package main_test

import (
	"crypto/tls"
	"crypto/x509"
	"errors"
	"io"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"syscall"
	"testing"

	"github.com/miekg/dns"

	"github.com/strongname/strongname/internal/sandbox"
	. "github.com/strongname/strongname/internal/testkit"
)

// A key that is read, and not just tolerated, is refused with a value of the wrong type.
func TestReleasedConfigHasEveryKeyRead(t *testing.T) {
	dir, text := copyReleased(t, "config"), string(readReleased("config/sin.toml"))
	Equal(t, "the check", runSin(dir, "serve", "--check", "--config", "sin.toml"), succeeded)
	settings := regexp.MustCompile(`(?m)^\w+ = (.*)$`).FindAllStringSubmatchIndex(text, -1)
	Equal(t, "keys", len(settings), 46)
	for _, at := range settings {
		NoError(t, os.WriteFile(filepath.Join(dir, "wrong.toml"), []byte(text[:at[2]]+"[[{a = 1}]]"+text[at[3]:]), 0o600))
		if output := runSin(dir, "serve", "--check", "--config", "wrong.toml"); !strings.HasSuffix(output, "[exit status 2]") {
			t.Errorf("a wrong value in place of %s gives: %s", text[at[0]:at[1]], output)
		}
	}
}

func TestReleasedConfigRunsTheServices(t *testing.T) {
	// The sockets are beside the file, and a socket's path must be short.
	dir := Must(os.MkdirTemp("", "sin")) //nolint:usetesting // see above
	t.Cleanup(func() { NoError(t, os.RemoveAll(dir)) })
	NoError(t, errors.Join(os.Remove(dir), os.Rename(copyReleased(t, "config"), dir)))
	world, corp := NewWorld(t), NewWorld(t)
	world.Host("www.test", "A 192.0.2.1")
	corp.Host("www.corp.test", "A 10.0.0.1")
	redisAddr, toRedis := listenAsRedis(t, dir)
	text := strings.NewReplacer("127.0.0.1:5400", world.DNS.Addr.String(), "127.0.0.1:5401", corp.DNS.Addr.String(),
		"127.0.0.1:6379", redisAddr, "127.0.0.1:5300", "127.0.0.1:0").Replace(string(readReleased("config/sin.toml")))
	NoError(t, os.WriteFile(filepath.Join(dir, "sin.toml"), []byte(text), 0o600))

	log, server := new(Log), exec.Command("sin", "serve", "--config", filepath.Join(dir, "sin.toml"))
	server.Stderr = log
	NoError(t, server.Start())
	t.Cleanup(func() { NoError(t, errors.Join(server.Process.Signal(syscall.SIGTERM), server.Wait())) })
	Eventually(t, "it serves", func() bool {
		return strings.Contains(log.String(), `"msg":"serving milter"`) && strings.Contains(log.String(), `"msg":"serving DNS"`)
	})
	dnsAddr := regexp.MustCompile(`"msg":"serving DNS".*?(127\.0\.0\.1:\d+)`).FindStringSubmatch(log.String())[1]
	ask := func(host string) string {
		return Must(dns.Exchange(new(dns.Msg).SetQuestion(host+".", dns.TypeA), dnsAddr)).String()
	}

	Contains(t, ask("www.test"), "192.0.2.1")
	Contains(t, ask("www.corp.test"), "10.0.0.1")
	Contains(t, ask("printer.test"), "192.0.2.7")
	Contains(t, ask("unsigned.example"), "SERVFAIL")
	Contains(t, Talk(t, "unix", filepath.Join(dir, "lmtp"), "LHLO").Say("LHLO again.test"), "SIZE 7340032")
	agent := Talk(t, "unix", filepath.Join(dir, "smtp"), "EHLO")
	NoError(t, world.AddDomain("www.test"))
	Contains(t, agent.Send("<>", "a@"+sandbox.Label(Fingerprint(nil, 240))+".www.test", ""), "451 ")
	for _, file := range []string{"milter", "metrics", "state/v1"} {
		Eventually(t, file+" exists", func() bool { _, err := os.Stat(filepath.Join(dir, file)); return err == nil })
	}
	Eventually(t, "it gives Redis its password", func() bool { return strings.Contains(toRedis.String(), "sin\r\n$12\r\nnot-a-secret") })
}

// listenAsRedis logs what comes from clients that have the config's certificate.
func listenAsRedis(t *testing.T, dir string) (addr string, received *Log) {
	identity, clients := Must(tls.LoadX509KeyPair(filepath.Join(dir, "redis.pem"), filepath.Join(dir, "redis.key"))), x509.NewCertPool()
	clients.AddCert(identity.Leaf)
	listener := Must(tls.Listen("tcp", "127.0.0.1:0", &tls.Config{Certificates: []tls.Certificate{identity}, ClientCAs: clients, ClientAuth: tls.RequireAndVerifyClientCert}))
	t.Cleanup(func() { NoError(t, listener.Close()) })
	received = new(Log)
	copyAll := func(conn net.Conn) {
		defer conn.Close()
		_, _ = io.Copy(received, conn) // until the client gives up
	}
	go func() {
		for conn, err := listener.Accept(); err == nil; conn, err = listener.Accept() {
			go copyAll(conn)
		}
	}()
	return listener.Addr().String(), received
}
