package smtpfilter

import (
	"crypto/ed25519"
	"crypto/rand"
	"encoding/base64"
	"fmt"
	mathrand "math/rand/v2"
	"regexp"
	"strings"
	"testing"

	. "github.com/strongname/strongname/internal/testkit"
)

// The Local-part of RFC 5321 section 4.1.2, with the UTF-8 of RFC 6531.
var (
	dotString    = regexp.MustCompile("^[-a-zA-Z0-9!#$%&'*+/=?^_`{|}~é]+(\\.[-a-zA-Z0-9!#$%&'*+/=?^_`{|}~é]+)*$")
	quotedString = regexp.MustCompile(`^"([^"\\]|\\.)*"$`)
	quotedPair   = regexp.MustCompile(`\\(.)`)
)

func mailboxOf(local string) string {
	switch {
	case dotString.MatchString(local):
		return local
	case quotedString.MatchString(local):
		return quotedPair.ReplaceAllString(local[1:len(local)-1], "$1")
	}
	return "not a local part: " + local
}

func TestAnyLocalPartReachesTheRemoteAsTheSameMailbox(t *testing.T) {
	f, heard := newFixture(t), make(chan string, 2)
	f.scriptedHost("exact.test", "220 Hello\r\n", func(line string) string {
		if _, path, ok := strings.Cut(line, ":<"); ok {
			heard <- path[:strings.LastIndexByte(path, '@')]
		}
		return plainly(map[string]string{"EHLO": "250-Hello\r\n250 SMTPUTF8"})(line)
	})
	strong, d := f.domain("example.test", "", "exact.test"), f.talk()
	mailboxes := []string{"a..b", ".a", "a.", ".", `"a"`, `""`, `"a\"b"`, `a\b`, "a b", " ", "a@b", "A+b", "a%b!c"}
	alphabet, random := []rune(`aB."\ @<>(),:;[é`), mathrand.New(mathrand.NewPCG(3, 4))
	for range 200 {
		mailbox := make([]rune, 1+random.IntN(5))
		for i := range mailbox {
			mailbox[i] = alphabet[random.IntN(len(alphabet))]
		}
		mailboxes = append(mailboxes, string(mailbox))
	}
	for _, mailbox := range mailboxes {
		quoted := `"` + strings.NewReplacer(`\`, `\\`, `"`, `\"`).Replace(mailbox) + `"`
		if reply := d.Send("<"+quoted+"@home.test>", quoted+"@"+strong, letter); !strings.HasPrefix(reply, "250 ") {
			t.Fatalf("%s: %s", quoted, reply)
		}
		Equal(t, "sender", mailboxOf(<-heard), mailbox)
		Equal(t, "recipient", mailboxOf(<-heard), mailbox)
	}
}

func TestAnOddPlainRecipientIsNotTakenForAStrongOne(t *testing.T) {
	r := newFixture(t).startMilter(MilterOptions{})
	for _, to := range []string{"a@comm--team_1.test", "a@comm--team..test", "\"a\tb\"@comm--team.test"} {
		Equal(t, to, r.rcpt("smtp", to), "")
	}
	Contains(t, r.rcpt("smtp", "a@\uff4d\uff4d--site..test"), "550 5.1.3")
}

func TestFromIsReadLenientlyButNeverAmbiguously(t *testing.T) {
	f := newFixture(t)
	public, key, _ := ed25519.GenerateKey(rand.Reader)
	strong := f.domain("example.test", `"mail": {"dkim": {"s1": "k=ed25519; p=\t`+base64.RawStdEncoding.EncodeToString(public)+`"}}`)
	r := f.startMilter(MilterOptions{RefuseFailedDKIM: true})
	for want, values := range map[string][]string{
		"unread": {
			"Team, Comm <comm--team@example.com>", "Comm <<a@comm--team.test", "mm--site@a.test, b@b.test (", "mm--site",
			`"a@STRONG" <a@a.test>, b@b.test`, "a@a.test (a@STRONG)", "MAILER-DAEMON",
		},
		"dkim=pass": {
			"(Cron Daemon) root@STRONG", "root@STRONG (Cron (nested) Daemon)", "Ann [IT] <ann@STRONG>", "Smith, Ann <ann@STRONG>",
			"ann@STRONG <ann@STRONG>", "Team: ann@STRONG;", "Ann <ann..b@STRONG.>", "Andr\xe9 <a@STRONG>",
		},
		"dkim=permerror": {
			"a@STRONG, b@b.test", "b@b.test, a@STRONG", "a@STRONG <b@b.test>", "b@b.test <a@STRONG>", "<b@b.test> <a@STRONG>",
			"[<a@STRONG>] <b@b.test>", "<a@STRONG@b.test>", `"Ann <a@STRONG>`, "b@b.test (<a@STRONG>", "a@b.test STRONG",
			"<<a@\uff4d\uff4d--site.test", "a@mm-(x)-site.test",
		},
	} {
		for _, value := range values {
			text := "From: " + strings.ReplaceAll(value, "STRONG", strong) + "\r\n\r\nHello\r\n"
			got := r.filter("local", signed(text, "example.test", key))
			Equal(t, fmt.Sprintf("%q gives %q", value, got), strings.Contains(got, want) && strings.Contains(got, "550 ") == (want == "dkim=permerror"), true)
		}
	}
}
