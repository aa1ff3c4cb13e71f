package smtpfilter

import (
	"bytes"
	"crypto/ed25519"
	"crypto/rand"
	"encoding/base64"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/emersion/go-msgauth/dkim"
	"github.com/smallstep/pkcs7"

	"github.com/strongname/strongname/internal/sandbox"
	. "github.com/strongname/strongname/internal/testkit"
	"github.com/strongname/strongname/policy"
	"github.com/strongname/strongname/smtpfilter/internal/message"
)

const entity = "Content-Type: text/plain;\r\n\tcharset=latin1\r\nContent-Transfer-Encoding: 8bit\r\n\r\nA secret.\r\n.dot\r\ncaf\xe9 \r\n\r\n"

func keyRule(local, kind string, key []byte) string {
	return fmt.Sprintf(`%q: {%q: %q}`, local, kind, base64.StdEncoding.EncodeToString(key))
}

func recipientRules(rules ...string) string {
	return `"mail": {"recipients": {` + strings.Join(rules, ",") + `}}`
}

func TestEachRecipientGetsTheWholeEntityUnderItsOwnKey(t *testing.T) {
	f := newFixture(t)
	alice, bob, certificate := Must(sandbox.NewOpenPGPKey("a@x.test", 0)), Must(sandbox.NewOpenPGPKey("b@x.test", 0)), NewSMIMECertificate()
	strong := f.domain("x.test", recipientRules(keyRule("a", "openpgp", alice.Public()), keyRule("b", "openpgp", bob.Public()), keyRule("c", "smime", certificate.Raw)), "mx.test")
	message := "DKIM-Signature: bh=hashofbody\r\nFrom: sender@home.test\r\nBcc: b@x.test\r\nSubject: one\rInjected: two\r\nMIME-Version: 1.0\r\n" + entity
	d := f.talk()
	for _, command := range []string{"MAIL FROM:" + sender, "RCPT TO:<a@" + strong + ">", "RCPT TO:<b@" + strong + ">", "RCPT TO:<c@" + strong + ">", "RCPT TO:<d@" + strong + ">", "DATA"} {
		d.Say(command)
	}
	Contains(t, d.Say(StuffDots(message)+".")+d.Hear()+d.Hear()+d.Hear(), "250 2.0.0 <a@", "250 2.0.0 <b@", "250 2.0.0 <c@", "250 2.0.0 <d@")

	copies := map[string][]byte{}
	for _, m := range f.mx.Messages() {
		copies[m.To[0][:1]] = m.Data
	}
	Contains(t, string(copies["d"]), entity)
	for _, local := range []string{"a", "b", "c"} {
		Contains(t, string(copies[local]), "From: sender@home.test\r\nSubject: one Injected: two\r\nMIME-Version: 1.0\r\nContent-Type: ")
		Lacks(t, string(copies[local]), "A secret", "latin1", "hashofbody", "Bcc:")
	}
	Equal(t, "Alice reads", string(Must(alice.Decrypt(copies["a"]))), entity)
	Equal(t, "Bob reads", string(Must(bob.Decrypt(copies["b"]))), entity)
	_, err := bob.Decrypt(copies["a"])
	ErrorContains(t, err, "incorrect key")

	_, body, _ := bytes.Cut(copies["c"], []byte("\r\n\r\n"))
	der := Must(base64.StdEncoding.DecodeString(string(body)))
	Equal(t, "S/MIME", string(Must(Must(pkcs7.Parse(der)).Decrypt(certificate, RSAKey()))), entity)
	Contains(t, string(der), "\x06\x09\x60\x86\x48\x01\x65\x03\x04\x01\x2a") // AES-256-CBC
	Contains(t, f.log.String(), "encryption=OpenPGP", "encryption=S/MIME")
}

func TestAKeyThatCannotBeUsedDefers(t *testing.T) {
	f := newFixture(t)
	expired := Must(sandbox.NewOpenPGPKey("a@x.test", time.Minute))
	f.expect("a@"+f.domain("x.test", recipientRules(keyRule("*", "openpgp", expired.Public())), "mx.test"), "451 4.7.5", "expired")
	Equal(t, "connections", f.mx.Connections(), 0)
}

func TestTwoPoliciesKeysAreBothUsed(t *testing.T) {
	f := newFixture(t)
	inner, outer := Must(sandbox.NewOpenPGPKey("a@x.test", 0)), Must(sandbox.NewOpenPGPKey("a@x.test", 0))
	first := f.Publish("x.test", string(policy.TypeOpenPGP), inner.Public())
	f.expect("a@"+first+"."+f.domain("x.test", recipientRules(keyRule("a", "openpgp", outer.Public())), "mx.test"), "250 ")
	Equal(t, "plaintext", string(Must(inner.Decrypt(Must(outer.Decrypt([]byte(f.lastMessage())))))), "\r\nA secret.\r\n")
}

func TestWhatIsEncryptedIsSignedAgain(t *testing.T) {
	f := newFixture(t)
	public, private, _ := ed25519.GenerateKey(rand.Reader)
	f.options.Signers = []DKIMSigner{{"open.test", "x", RSAKey(), true}, {"Home.test", "s1", private, false}}
	strong := f.domain("x.test", recipientRules(keyRule("a", "openpgp", Must(sandbox.NewOpenPGPKey("a@x.test", 0)).Public())), "mx.test")
	f.expectOf(sender, "a@"+strong, signed(letter, "home.test", private), "250 ")
	results := Must(dkim.VerifyWithOptions(strings.NewReader(f.lastMessage()), &dkim.VerifyOptions{LookupTXT: func(owner string) ([]string, error) {
		Equal(t, "key", owner, "s1._domainkey.home.test")
		return []string{"k=ed25519; p=" + base64.StdEncoding.EncodeToString(public)}, nil
	}}))
	NoError(t, results[0].Err)

	_, forger, _ := ed25519.GenerateKey(rand.Reader)
	for _, unproven := range []string{letter, signed(letter, "home.test", forger), signed(letter, "other.test", private), strings.Replace(letter, "home.test", "bank.test", 1)} {
		f.expectOf(sender, "a@"+strong, unproven, "250 ")
		Lacks(t, f.lastMessage(), "DKIM-Signature")
	}
	f.expectOf(sender, "a@"+strong, strings.Replace(letter, "home.test", "open.test", 1), "250 ")
	Contains(t, f.lastMessage(), "d=open.test")
	f.expect("b@"+strong, "250 ")
	Equal(t, "a message that is not encrypted", f.lastMessage(), letter)
}

func TestAHeaderPastTheLimitIsRefused(t *testing.T) {
	f := newFixture(t)
	strong := f.domain("x.test", recipientRules(keyRule("a", "smime", NewSMIMECertificate().Raw)), "mx.test")
	f.expectOf(sender, "a@"+strong, strings.Repeat("X: y\r\n", message.MaxHeaderSize/6)+letter, "552 5.3.4", "header")
}
