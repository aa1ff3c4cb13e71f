package smtpfilter

import (
	"fmt"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	. "github.com/strongname/strongname/internal/testkit"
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

func TestOnlySoManyRecipientsAreDeliveredAtOnce(t *testing.T) {
	t.Parallel()
	f := newFixture(t)
	var underWay, tooMany atomic.Int32
	f.scriptedHost("slow.test", "220 Hello\r\n", func(line string) string {
		if line == "." {
			if underWay.Add(1) > 10 {
				tooMany.Add(1)
			}
			time.Sleep(300 * time.Millisecond)
			underWay.Add(-1)
		}
		return plainly(nil)(line)
	})
	strong, d := f.domain("example.test", "", "slow.test"), f.talk()
	d.Say("MAIL FROM:" + sender)
	for i := range 11 {
		d.Say(fmt.Sprintf("RCPT TO:<u%d@%s>", i, strong))
	}
	d.Say("DATA")
	Contains(t, d.Say(letter+"."), "250 ")
	for range 10 {
		Contains(t, d.Hear(), "250 ")
	}
	Equal(t, "deliveries past the limit", tooMany.Load(), 0)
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
