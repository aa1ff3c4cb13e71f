//go:build unix

package main

import (
	"errors"
	"fmt"
	"os/exec"
	"regexp"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/strongname/strongname/internal/dial"
	. "github.com/strongname/strongname/internal/testkit"
)

// startServer runs "sin serve", and returns a way to make it fetch a site's policy.
func startServer(t *testing.T, world World, flags ...string) (fetch func(site string)) {
	log, server := new(Log), exec.Command("sin", append([]string{"serve"}, flags...)...)
	server.Stderr = log
	NoError(t, server.Start())
	t.Cleanup(func() { NoError(t, errors.Join(server.Process.Signal(syscall.SIGTERM), server.Wait())) })
	serving := regexp.MustCompile(`serving DNS.*?(127\.0\.0\.1:\d+)\]`)
	Eventually(t, "it serves", func() bool { return serving.MatchString(log.String()) })
	addr := serving.FindStringSubmatch(log.String())[1]
	return func(site string) {
		client := dns.Client{Timeout: time.Minute}
		_, _, err := client.Exchange(new(dns.Msg).SetQuestion(site+"."+world.PublishRules(site, "")+".", dns.TypeA), addr)
		NoError(t, err)
	}
}

func TestDoctorTellsFromTheRunningServerWhetherThisMachineCanFetch(t *testing.T) {
	world := NewWorld(t)
	settings := func() []string {
		return []string{"--dns", "127.0.0.1:0", "--upstream", world.DNS.Addr.String(), "--state", t.TempDir()}
	}
	doctor := func(flags []string) string {
		var output strings.Builder
		status := run(t.Context(), append([]string{"doctor"}, flags...), nil, &output, &output)
		return fmt.Sprint(&output, "exit ", status)
	}

	// The world's publisher is on loopback, which this server refuses to connect to.
	guarded := settings()
	Contains(t, doctor(guarded), "no running server", "exit 0")
	fetch := startServer(t, world, guarded...)
	Contains(t, doctor(guarded), "not yet had a publisher", "exit 0")
	fetch("one.test")
	Contains(t, doctor(guarded), "may be unable to fetch", "exit 0")
	fetch("two.test")
	fetch("three.test")
	report := doctor(guarded)
	Contains(t, report, "seems unable to fetch policies at all", "since it started: 3; the latest cause: "+dial.ErrPrivate.Error(), "set allow_private", "exit 1")
	Lacks(t, report, "three.test")

	trusting := append(settings(), "--allow-private")
	startServer(t, world, trusting...)("one.test")
	Contains(t, doctor(trusting), "can fetch policies: a publisher replied", "exit 0")
}
