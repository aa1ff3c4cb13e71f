package smtpfilter

import (
	"context"
	"fmt"
	"io"
	"net"
	"net/textproto"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/d--j/go-milter"

	"github.com/strongname/strongname/internal/sandbox"
	. "github.com/strongname/strongname/internal/testkit"
	"github.com/strongname/strongname/policy"
)

// stuckChecker has a policy fetch that never ends.
func stuckChecker(t *testing.T) *policy.Checker {
	checker := Must(policy.NewChecker(policy.Options{DNS: StuckDNS(t), StateDir: t.TempDir()}))
	t.Cleanup(func() { _ = checker.Close() })
	return checker
}

var stuckAddress = "a@" + sandbox.Label(Fingerprint(nil, 240)) + ".example.test"

func servePipes(t *testing.T, serve func(net.Listener) error, shutdown func(context.Context) error) *PipeListener {
	listener := NewPipeListener()
	go serve(listener) //nolint:errcheck // it ends with the test
	t.Cleanup(func() { _ = shutdown(context.Background()) })
	return listener
}

func pipedAgent(t *testing.T) *PipeListener {
	agent := Must(NewAgent(AgentOptions{Checker: stuckChecker(t), DNS: StuckDNS(t), Hostname: "relay.test"}))
	return servePipes(t, agent.ServeLMTP, agent.Shutdown)
}

func pipedMilter(t *testing.T) *PipeListener {
	m := Must(NewMilter(MilterOptions{Checker: stuckChecker(t), AuthservID: "sin.relay.test"}))
	return servePipes(t, m.Serve, m.Shutdown)
}

type pipeDialer struct{ conn net.Conn }

func (d pipeDialer) Dial(_, _ string) (net.Conn, error) { return d.conn, nil }

func TestASilentRelayIsCutOff(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		agent, filter := pipedAgent(t), pipedMilter(t)
		Takes(t, 10*time.Minute, func() { Contains(t, string(Must(io.ReadAll(agent.Dial(t)))), "\r\n421 ") })

		conn := filter.Dial(t)
		Must(milter.NewClient("unix", "", milter.WithDialer(pipeDialer{conn})).Session(nil))
		NoError(t, conn.SetDeadline(time.Time{}))
		Takes(t, 2*time.Hour, func() { Must(io.ReadAll(conn)) })
	})
}

func TestAReplyThatTheRelayDoesNotReadIsGivenUp(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const offerOfEverything = "\x00\x00\x00\x0dO" + "\x00\x00\x00\x06" + "\x00\x00\x01\xff" + "\x00\x1f\xff\xff"
		agent, filter := pipedAgent(t), pipedMilter(t)
		for wait, answered := range map[time.Duration]bool{time.Minute - time.Second: true, time.Minute + time.Second: false} {
			conn := agent.Dial(t)
			time.Sleep(wait)
			Equal(t, fmt.Sprint("the agent greets after ", wait), strings.HasPrefix(string(Must(io.ReadAll(conn))), "220 "), answered)

			conn = filter.Dial(t)
			Must(io.WriteString(conn, offerOfEverything))
			time.Sleep(wait)
			Equal(t, fmt.Sprint("the milter replies after ", wait), len(Must(io.ReadAll(conn))) > 0, answered)
		}
	})
}

func TestASlowCheckDefersTheMail(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		d := Dialogue{Conn: textproto.NewConn(pipedAgent(t).Dial(t))}
		d.Hear()
		d.Say("LHLO client.test")
		Takes(t, 20*time.Second, func() { Contains(t, d.Send(sender, stuckAddress, letter), "451 4.7.5") })

		r := relay{t: t, macros: milter.NewMacroBag()}
		r.ClientSession = Must(milter.NewClient("unix", "", milter.WithDialer(pipeDialer{pipedMilter(t).Dial(t)}), milter.WithReadTimeout(time.Hour)).Session(r.macros))
		Must(r.Conn("client.test", milter.FamilyInet, 1, "127.0.0.1"))
		Must(r.Helo("client.test"))
		Takes(t, 20*time.Second, func() { Contains(t, r.rcpt("sin", stuckAddress), "451 4.7.5") })
		Takes(t, 20*time.Second, func() { Contains(t, r.filter("local", "From: "+stuckAddress+"\r\n\r\nHello\r\n"), "dkim=temperror") })
	})
}

func TestRelayConnectionsPastTheLimitAreClosed(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		agent := pipedAgent(t)
		greets := func(conn net.Conn) bool {
			return strings.HasPrefix(Dialogue{Conn: textproto.NewConn(conn)}.Hear(), "220 ")
		}
		var last net.Conn
		for range 1000 {
			last = agent.Dial(t)
			Equal(t, "within the limit", greets(last), true)
		}
		Equal(t, "past it", greets(agent.Dial(t)), false)
		NoError(t, last.Close())
		synctest.Wait()
		Equal(t, "after one has left", greets(agent.Dial(t)), true)
	})
}
