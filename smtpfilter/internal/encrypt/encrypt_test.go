package encrypt

import (
	"bytes"
	"context"
	"crypto/x509"
	"encoding/base64"
	"fmt"
	"io"
	"math/big"
	mathrand "math/rand/v2"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/smallstep/pkcs7"

	"github.com/strongname/strongname/internal/sandbox"
	"github.com/strongname/strongname/internal/stranger"
	. "github.com/strongname/strongname/internal/testkit"
	"github.com/strongname/strongname/policy"
	"github.com/strongname/strongname/smtpfilter/internal/message"
)

const letter = "From: sender@home.test\r\nSubject: Hello\r\n\r\nA secret.\r\n"

func encryptText(t testing.TB, text string, key policy.MailKey) string {
	t.Helper()
	original := Must(message.NewSpool(func(w io.Writer) error {
		_, err := io.WriteString(w, text)
		return err
	}))
	defer original.Close()
	encrypted, _, err := ToKey(t.Context(), original, key)
	NoError(t, err)
	defer encrypted.Close()
	return string(Must(io.ReadAll(encrypted.From(0))))
}

func TestOnlyRealCiphertextForThisKeyIsLeftAlone(t *testing.T) {
	pgpKey := policy.MailKey{OpenPGP: Must(sandbox.NewOpenPGPKey("a@x.test", 0)).Public()}
	smimeKey := policy.MailKey{SMIME: NewSMIMECertificate()}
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
		"for another certificate":  encryptText(t, letter, policy.MailKey{SMIME: NewSMIMECertificate()}),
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
	key := policy.MailKey{OpenPGP: Must(sandbox.NewOpenPGPKey("a@x.test", 0)).Public(), SMIME: NewSMIMECertificate()}
	f.Add(encryptText(f, letter, key))
	f.Add(encryptText(f, letter, policy.MailKey{SMIME: key.SMIME}))
	f.Fuzz(func(t *testing.T, message string) {
		Lacks(t, encryptText(t, message+"\r\n\r\nA secret.\r\n", key), "\r\n\r\nA secret.")
	})
}

func FuzzEnvelope(f *testing.F) {
	certificate := NewSMIMECertificate()
	f.Add(Must(pkcs7.Encrypt([]byte("x"), []*x509.Certificate{certificate})))
	f.Fuzz(func(t *testing.T, der []byte) {
		if isEnvelopeFor(bytes.NewReader(der), certificate) {
			Contains(t, string(der), string(certificate.SerialNumber.Bytes()))
		}
	})
}

func TestAnEnvelopeWithOurKeyFarDownIsEncryptedAgain(t *testing.T) {
	ours := NewSMIMECertificate()
	for others, want := range map[int]bool{10: true, 1000: false} {
		other := *ours
		other.SerialNumber = big.NewInt(1) // which sorts first
		envelope := Must(pkcs7.Encrypt([]byte("A secret."), append(slices.Repeat([]*x509.Certificate{&other}, others), ours)))
		message := "Content-Type: application/pkcs7-mime\r\n\r\n" + base64.StdEncoding.EncodeToString(envelope) + "\r\n"
		Equal(t, fmt.Sprint("left alone behind ", others), encryptText(t, message, policy.MailKey{SMIME: ours}) == message, want)
	}
}

func TestOneMessageAtATimeIsEncryptedWithSMIME(t *testing.T) {
	c := smimeCipher{NewSMIMECertificate()}
	slow, feed := io.Pipe()
	first := make(chan error)
	go func() { first <- c.wrap(t.Context(), io.Discard, slow) }()
	Must(io.WriteString(feed, letter))
	ctx, cancel := context.WithTimeout(t.Context(), 10*time.Millisecond)
	defer cancel()
	Equal(t, "the second", c.wrap(ctx, io.Discard, strings.NewReader(letter)), context.DeadlineExceeded)
	NoError(t, c.wrap(stranger.Mark(t.Context()), io.Discard, strings.NewReader(letter)))
	NoError(t, feed.Close())
	NoError(t, <-first)
}

// Some readers end a line at a bare CR, and would take what follows for the signed and encrypted body.
func TestAContentFieldCannotBeginTheBody(t *testing.T) {
	key := Must(sandbox.NewOpenPGPKey("a@x.test", 0))
	encrypted := encryptText(t, "Content-Note: a\rPay me.\r\n"+letter, policy.MailKey{OpenPGP: key.Public()})
	Equal(t, "entity", string(Must(key.Decrypt([]byte(encrypted)))), "Content-Note: a Pay me.\r\n\r\nA secret.\r\n")
}
