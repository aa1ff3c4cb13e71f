package smtpfilter

import (
	"bytes"
	"crypto/ed25519"
	"crypto/rand"
	"crypto/rsa"
	"crypto/x509"
	"encoding/base64"
	"fmt"
	"io"
	mathrand "math/rand/v2"
	"regexp"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/emersion/go-msgauth/dkim"
	"github.com/smallstep/pkcs7"

	"github.com/strongname/strongname/internal/sandbox"
	. "github.com/strongname/strongname/internal/testkit"
	"github.com/strongname/strongname/policy"
)

const entity = "Content-Type: text/plain;\r\n\tcharset=latin1\r\nContent-Transfer-Encoding: 8bit\r\n\r\nA secret.\r\n.dot\r\ncaf\xe9 \r\n\r\n"

var rsaKey = sync.OnceValue(func() *rsa.PrivateKey { return Must(rsa.GenerateKey(rand.Reader, 2048)) })

func newSMIMECertificate() *x509.Certificate {
	template := &x509.Certificate{NotAfter: time.Now().Add(time.Hour)}
	return Must(x509.ParseCertificate(Must(x509.CreateCertificate(rand.Reader, template, template, rsaKey().Public(), rsaKey()))))
}

func keyRule(local, kind string, key []byte) string {
	return fmt.Sprintf(`%q: {%q: %q}`, local, kind, base64.StdEncoding.EncodeToString(key))
}

func recipientRules(rules ...string) string {
	return `"mail": {"recipients": {` + strings.Join(rules, ",") + `}}`
}

func TestEachRecipientGetsTheWholeEntityUnderItsOwnKey(t *testing.T) {
	f := newFixture(t)
	alice, bob, certificate := Must(sandbox.NewOpenPGPKey("a@x.test", 0)), Must(sandbox.NewOpenPGPKey("b@x.test", 0)), newSMIMECertificate()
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
	Equal(t, "S/MIME", string(Must(Must(pkcs7.Parse(der)).Decrypt(certificate, rsaKey()))), entity)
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

func encryptText(t testing.TB, message string, key policy.MailKey) string {
	t.Helper()
	original := Must(newSpool(func(w io.Writer) error { return writeText(w, message) }))
	defer original.close()
	encrypted, _, err := encrypt(t.Context(), original, key)
	NoError(t, err)
	defer encrypted.close()
	return string(Must(io.ReadAll(encrypted.from(0))))
}

func writeText(w io.Writer, text string) error {
	_, err := io.WriteString(w, text)
	return err
}

func TestOnlyRealCiphertextForThisKeyIsLeftAlone(t *testing.T) {
	pgpKey := policy.MailKey{OpenPGP: Must(sandbox.NewOpenPGPKey("a@x.test", 0)).Public()}
	smimeKey := policy.MailKey{SMIME: newSMIMECertificate()}
	both := policy.MailKey{OpenPGP: pgpKey.OpenPGP, SMIME: smimeKey.SMIME}
	pgp, smime := encryptText(t, letter, pgpKey), encryptText(t, letter, smimeKey)
	block := regexp.MustCompile(`(?s)-----BEGIN.*END PGP MESSAGE-----`).FindString(pgp)
	closing := pgp[strings.LastIndex(pgp, "\r\n--"):]
	edited := func(message, old, replacement string) string { return strings.Replace(message, old, replacement, 1) }

	for name, message := range map[string]string{
		"PGP/MIME": pgp, "S/MIME": smime, "inline": "Subject: x\r\n\r\n" + block + "\r\n",
		"with the usual preamble": edited(pgp, "\r\n\r\n", "\r\n\r\nThis is an OpenPGP/MIME encrypted message (RFC 4880 and 3156)\r\n"),
	} {
		Equal(t, name+" is left alone", encryptText(t, message, both), message)
	}
	for name, message := range map[string]string{
		"for another OpenPGP key":  encryptText(t, letter, policy.MailKey{OpenPGP: Must(sandbox.NewOpenPGPKey("a@x.test", 0)).Public()}),
		"for another certificate":  encryptText(t, letter, policy.MailKey{SMIME: newSMIMECertificate()}),
		"only PGP's Content-Type":  edited(pgp, block, "A secret."),
		"only S/MIME's":            strings.Split(smime, "\r\n\r\n")[0] + "\r\n\r\n" + base64.StdEncoding.EncodeToString([]byte("A secret.")),
		"text in the preamble":     edited(pgp, "\r\n\r\n", "\r\n\r\nA secret.\r\n"),
		"text in the control part": edited(pgp, "Version: 1\r\n", "Version: 1\r\nA secret.\r\n"),
		"text before the armour":   edited(pgp, block, "A secret.\r\n"+block),
		"text after a false start": edited(pgp, block, "-----BEGIN PGP MESSAGE-----\r\nA secret.\r\n"+block),
		"text after the armour":    edited(pgp, block, block+"\r\nA secret."),
		"a third part":             edited(pgp, closing, strings.TrimSuffix(closing, "--\r\n")+"\r\n\r\nA secret."+closing),
		"text in the epilogue":     pgp + "A secret.\r\n",
		"a footer after S/MIME":    smime + "-- \r\nA secret.\r\n",
		"a second Content-Type":    "Content-Type: text/plain\r\n" + pgp,
		"inline, with a signature": "Subject: x\r\n\r\n" + block + "\r\nA secret.\r\n",
	} {
		encrypted := encryptText(t, message, both)
		Equal(t, name+" is encrypted", encrypted != message && !strings.Contains(encrypted, "A secret"), true)
	}
}

func TestWhatIsEncryptedIsSignedAgain(t *testing.T) {
	f := newFixture(t)
	public, private, _ := ed25519.GenerateKey(rand.Reader)
	f.options.Signers = []DKIMSigner{{"open.test", "x", rsaKey(), true}, {"Home.test", "s1", private, false}}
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
	strong := f.domain("x.test", recipientRules(keyRule("a", "smime", newSMIMECertificate().Raw)), "mx.test")
	f.expectOf(sender, "a@"+strong, strings.Repeat("X: y\r\n", maxHeaderSize/6)+letter, "552 5.3.4", "header")
}

func TestAnyBodyComesBackByteForByte(t *testing.T) {
	key, random := Must(sandbox.NewOpenPGPKey("a@x.test", 0)), mathrand.New(mathrand.NewPCG(7, 7))
	for range 100 {
		body := make([]byte, random.IntN(1<<random.IntN(20)))
		for i := range body {
			body[i] = "\r\n.- a\x00\xff"[random.IntN(8)]
		}
		inner := "Content-Type: a/b\r\n\r\n" + string(body)
		Equal(t, "same", string(Must(key.Decrypt([]byte(encryptText(t, "To: a\r\n"+inner, policy.MailKey{OpenPGP: key.Public()}))))) == inner, true)
	}
}

func FuzzHasEncrypted(f *testing.F) {
	key := policy.MailKey{OpenPGP: Must(sandbox.NewOpenPGPKey("a@x.test", 0)).Public(), SMIME: newSMIMECertificate()}
	f.Add(encryptText(f, letter, key))
	f.Add(encryptText(f, letter, policy.MailKey{SMIME: key.SMIME}))
	f.Fuzz(func(t *testing.T, message string) {
		Lacks(t, encryptText(t, message+"\r\n\r\nA secret.\r\n", key), "\r\n\r\nA secret.")
	})
}

func FuzzEnvelope(f *testing.F) {
	certificate := newSMIMECertificate()
	f.Add(Must(pkcs7.Encrypt([]byte("x"), []*x509.Certificate{certificate})))
	f.Fuzz(func(t *testing.T, der []byte) {
		if isEnvelopeFor(der, certificate) {
			Contains(t, string(der), string(certificate.SerialNumber.Bytes()))
		}
	})
}

func FuzzHeader(f *testing.F) {
	f.Add("A: b\r\n c\r\nD : e\n\r\nbody")
	f.Fuzz(func(t *testing.T, message string) {
		h := Must(readHeader(strings.NewReader(message)))
		text := ""
		for _, field := range h.fields {
			text += string(field)
		}
		Equal(t, "fields", text, message[:h.size])
		Equal(t, "gap", strings.Trim(message[h.size:h.bodyStart], "\r\n"), "")
	})
}

func FuzzLineWriter(f *testing.F) {
	f.Add("a\r\n.\r\n\r.\n.\r\r\n", 3)
	f.Fuzz(func(t *testing.T, text string, cut int) {
		var out strings.Builder
		w := newLineWriter(&out)
		w.stuffDots, cut = true, min(max(cut, 0), len(text))
		NoError(t, writeText(w, text[:cut]))
		NoError(t, writeText(w, text[cut:]))
		w.endLine()
		NoError(t, w.out.Flush())
		Lacks(t, strings.ReplaceAll(out.String(), "\r\n", ""), "\r", "\n")
		Lacks(t, "\r\n"+out.String(), "\r\n.\r\n")
		if clean := strings.ReplaceAll(text, "\r\n", ""); !strings.ContainsAny(clean, "\r\n") && strings.HasSuffix(text, "\r\n") {
			Equal(t, "clean text", out.String(), StuffDots(text))
		}
	})
}
