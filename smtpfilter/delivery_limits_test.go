package smtpfilter

import (
	"context"
	"fmt"
	"net"
	"net/textproto"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"

	. "github.com/strongname/strongname/internal/testkit"
	"github.com/strongname/strongname/policy"
)

func TestRecipientsPastTheLimitAreDeferred(t *testing.T) {
	f := newFixture(t)
	strong, d := f.domain("example.test", "", "mx.test"), f.talk()
	d.Say("MAIL FROM:" + sender)
	for i := range 100 {
		Contains(t, d.Say(fmt.Sprintf("RCPT TO:<u%d@%s>", i, strong)), "250 ")
	}
	Contains(t, d.Say("RCPT TO:<last@"+strong+">"), "452 ")
}

// A heldDNS keeps each delivery at its first step until it is let go.
type heldDNS struct {
	BareDNS
	begun atomic.Int32
	letGo chan struct{}
}

func (d *heldDNS) LookupMX(context.Context, string) ([]net.MX, error) {
	d.begun.Add(1)
	<-d.letGo
	return nil, nil
}

func TestOnlySoManyRecipientsAreDeliveredAtOnce(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		dns := &heldDNS{BareDNS: func(context.Context) {}, letGo: make(chan struct{})}
		checker := Must(policy.NewChecker(policy.Options{DNS: dns, StateDir: t.TempDir()}))
		defer checker.Close()
		agent := Must(NewAgent(AgentOptions{Checker: checker, DNS: dns, Hostname: "relay.test"}))
		d := Dialogue{Conn: textproto.NewConn(servePipes(t, agent.ServeLMTP, agent.Shutdown).Dial(t))}
		d.Hear()
		d.Say("LHLO client.test")
		d.Say("MAIL FROM:" + sender)
		for i := range 12 {
			Contains(t, d.Say(fmt.Sprintf("RCPT TO:<u%d%s>", i, stuckAddress)), "250 ")
		}
		d.Say("DATA")
		NoError(t, d.PrintfLine("%s.", letter))
		synctest.Wait()
		Equal(t, "deliveries begun", dns.begun.Load(), 10)
		dns.letGo <- struct{}{}
		synctest.Wait()
		Equal(t, "after one has ended", dns.begun.Load(), 11)
		close(dns.letGo)
		for range 12 {
			Contains(t, d.Hear(), "451 4.1.2")
		}
	})
}

func TestOnlyTheFirstHostsAndAddressesAreTried(t *testing.T) {
	f := newFixture(t)
	var hosts []string
	for i := range 5 {
		wrong := f.anotherHost(fmt.Sprintf("wrong%d.test", i))
		hosts = append(hosts, wrong.Name)
		for before := i + 1; before <= 3; before++ {
			f.Host(fmt.Sprintf("behind%d.test", before), "A "+wrong.Addr.Addr().String())
		}
	}
	hosts = append(hosts, "mx.test")
	f.expect("a@"+f.domain("sixth.test", f.mx.PinRule(), hosts...), "451 4.7.5")
	f.expect("a@"+f.domain("fifth.test", f.mx.PinRule(), hosts[1:]...), "250 ")

	f.Host("behind2.test", "A 127.0.0.1")
	f.Host("behind3.test", "A 127.0.0.1")
	f.expect("a@"+f.domain("fourth.test", f.mx.PinRule(), "behind3.test"), "451 4.7.5")
	f.expect("a@"+f.domain("third.test", f.mx.PinRule(), "behind2.test"), "250 ")
}

func TestALargeMessageNeedsATemporaryFile(t *testing.T) {
	f := newFixture(t)
	to := "a@" + f.domain("example.test", "", "mx.test")
	for _, variable := range []string{"TMPDIR", "TMP"} {
		t.Setenv(variable, filepath.Join(f.WebRoot, "missing"))
	}
	ofSize := func(size int) string { return letter + strings.Repeat("x", size-len(letter)-2) + "\r\n" }
	f.expectOf(sender, to, ofSize(256<<10), "250 ")
	f.expectOf(sender, to, ofSize(256<<10+1), "451 4.3.0", "Cannot take the message")
}

func TestACommandLongerThanAnyMessageEndsTheConnection(t *testing.T) {
	f := newFixture(t)
	f.options.MaxMessageBytes = 1000
	d := f.talk()
	Lacks(t, d.Say("NOOP "+strings.Repeat("x", 1000+64<<10+8<<10)), "250 ")
	Lacks(t, d.Say("NOOP"), "250 ")
}

func TestALongReplyIsPassedOnCut(t *testing.T) {
	f := newFixture(t)
	f.scriptedHost("wordy.test", "220 Hello\r\n", plainly(map[string]string{"RCPT": "550 5.1.1 " + strings.Repeat("x", 1000)}))
	reply := f.talk().Send(sender, "a@"+f.domain("example.test", "", "wordy.test"), letter)
	Equal(t, "length after the code and address", len(reply)-strings.Index(reply, "wordy.test["), 400)
}
