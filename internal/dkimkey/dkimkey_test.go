package dkimkey

import (
	"crypto"
	"crypto/ed25519"
	"crypto/rand"
	"crypto/rsa"
	"crypto/x509"
	"encoding/base64"
	mathrand "math/rand/v2"
	"strings"
	"testing"

	"github.com/emersion/go-msgauth/dkim"

	. "github.com/strongname/strongname/internal/testkit"
)

func signedBy(key crypto.Signer) string {
	var signed strings.Builder
	Must(0, dkim.Sign(&signed, strings.NewReader("From: a@a.test\r\n\r\n"), &dkim.SignOptions{Domain: "a.test", Selector: "s", Signer: key}))
	return signed.String()
}

func verify(message, record string) error {
	lookup := func(string) ([]string, error) { return []string{record}, nil }
	return Must(dkim.VerifyWithOptions(strings.NewReader(message), &dkim.VerifyOptions{LookupTXT: lookup}))[0].Err
}

func TestEverySpellingOfAKeyVerifiesItsSignatures(t *testing.T) {
	random, b64 := mathrand.New(mathrand.NewPCG(1, 2)), base64.StdEncoding.EncodeToString
	public, private, _ := ed25519.GenerateKey(rand.Reader)
	rsaKey := Must(rsa.GenerateKey(rand.Reader, 1024)) //nolint:gosec // DKIM allows it
	for record, message := range map[string]string{
		"v=DKIM1; k=ed25519; p=" + b64(public):                                 signedBy(private),
		"h=sha256; p=" + b64(Must(x509.MarshalPKIXPublicKey(rsaKey.Public()))): signedBy(rsaKey),
		"k=rsa; p=" + b64(x509.MarshalPKCS1PublicKey(&rsaKey.PublicKey)):       signedBy(rsaKey),
	} {
		for range 50 {
			spelling := strings.TrimRight(record, "=") + strings.Repeat("=", random.IntN(4)) + strings.Repeat(";", random.IntN(2))
			for _, space := range []string{"\t", " ", "\r\n ", "\v"} {
				at := random.IntN(len(spelling))
				spelling = spelling[:at] + space + spelling[at:]
			}
			parsed := Must(Parse(spelling))
			NoError(t, verify(message, parsed))
			Equal(t, "record", parsed, record)
		}
	}
}

func TestARestrictionIsFaultedExactlyWhenNoSignaturePasses(t *testing.T) {
	public, private, _ := ed25519.GenerateKey(rand.Reader)
	message := signedBy(private)
	for _, tag := range []string{
		"h=sha256", "h=sha1 : sha256", "h=sha1", "h=SHA256", "h=", "h=*", "H=sha1",
		"s=email", "s=*", "s=tlsrpt:email", "s=tlsrpt", "s=", "t=y:s", "n=h=sha1",
	} {
		record := tag + "; k=ed25519; p=" + base64.StdEncoding.EncodeToString(public)
		Equal(t, tag, CheckRestrictions(record) == nil, verify(message, Must(Parse(record))) == nil)
	}
}

func FuzzParse(f *testing.F) {
	public, private, _ := ed25519.GenerateKey(rand.Reader)
	message := signedBy(private)
	f.Add("k=ed25519; p=\t" + base64.RawStdEncoding.EncodeToString(public))
	f.Add("v=DKIM1; p=")
	f.Fuzz(func(t *testing.T, text string) {
		record, err := Parse(text)
		if err != nil {
			return
		}
		Equal(t, "read again", Must(Parse(record)), record)
		if err := verify(message, record); err != nil {
			Lacks(t, err.Error(), "syntax", "key record error", "version", "unsupported key", "size", "too short")
		}
	})
}
