package signature

import (
	"crypto/ed25519"
	"crypto/rand"
	"encoding/base64"
	"io"
	"strings"
	"testing"
	"time"

	"github.com/emersion/go-msgauth/dkim"

	. "github.com/strongname/strongname/internal/testkit"
	"github.com/strongname/strongname/smtpfilter/internal/message"
)

var public, private, _ = ed25519.GenerateKey(rand.Reader)

func spooled(text string) *message.Spool {
	return Must(message.NewSpool(func(w io.Writer) error {
		_, err := io.WriteString(w, text)
		return err
	}))
}

// signed signs a header and a body as the site's own signer would.
func signed(header string, options dkim.SignOptions) string {
	var out strings.Builder
	options.Domain, options.Selector, options.Signer = "home.test", "s1", private
	Must(0, dkim.Sign(&out, strings.NewReader(header+"\r\nA secret.\r\n"), &options))
	return out.String()
}

// signAgain returns how the new signature verifies, or nil if there is none.
func signAgain(t *testing.T, original string, signers ...Signer) *dkim.Verification {
	t.Helper()
	encrypted := ""
	for _, f := range Must(message.ReadHeader(strings.NewReader(original))).Fields {
		if f.Name() != "dkim-signature" && !strings.HasPrefix(f.Name(), "content-") {
			encrypted += string(f)
		}
	}
	encrypted += "MIME-Version: 1.0\r\nContent-Type: multipart/encrypted\r\n\r\nCiphertext.\r\n"
	signers = append(signers, Signer{Domain: "home.test", Selector: "s1", Key: private})
	field := Must(Must(NewSigners(signers)).SignAgain(spooled(original), spooled(encrypted)))
	if field == "" {
		return nil
	}
	lookup := func(string) ([]string, error) {
		return []string{"k=ed25519; p=" + base64.StdEncoding.EncodeToString(public)}, nil
	}
	verification := Must(dkim.VerifyWithOptions(strings.NewReader(field+encrypted), &dkim.VerifyOptions{LookupTXT: lookup}))[0]
	NoError(t, verification.Err)
	return verification
}

func TestSigningAgainCoversOnlyWhatTheFirstSignatureDid(t *testing.T) {
	const header = "From: a@home.test\r\nSubject: one\r\nList-Id: l\r\nContent-Type: text/plain\r\n"
	end := time.Now().Add(time.Hour).Truncate(time.Second)
	first := signed(header, dkim.SignOptions{HeaderKeys: []string{"From", "Subject", "List-Id", "Cc", "Content-Type"}, Expiration: end})
	again := signAgain(t, "Reply-To: thief@evil.test\r\nTo: b@b.test\r\nSubject: two\r\n"+first)
	Equal(t, "fields", strings.Join(again.HeaderKeys, ":"), "From:Subject:List-Id:Cc:From:MIME-Version:Content-Type:Content-Transfer-Encoding")
	Equal(t, "expiry", again.Expiration.Unix(), end.Unix())

	// The first of these would be under From's second mention, and the other inside the ciphertext.
	for _, added := range []string{"From: b@home.test\r\n", "Content-Type: text/html\r\n"} {
		Equal(t, "signed with "+added, signAgain(t, added+first) != nil, false)
	}
}

func TestASignatureIsReplacedWhateverTheLookOfFrom(t *testing.T) {
	below := Signer{Domain: "sub.home.test", Selector: "s2", Key: RSAKey()}
	for from, want := range map[string]bool{
		"Ann [IT] <ann@home.test>": true, "Smith, Ann <ann@home.test>": true, "(Cron) root@home.test": true,
		"help@shop.test <ann@home.test>": true, "ann@sub.home.test": true, "ann@mm--mddk.home.test": true, "ann@bank.test": false,
	} {
		Equal(t, from, signAgain(t, signed("From: "+from+"\r\n", dkim.SignOptions{}), below) != nil, want)
	}
}

func TestUnsignedMailIsSignedOnlyForOneClearAuthor(t *testing.T) {
	open := Signer{Domain: "open.test", Selector: "s1", Key: private, SignUnsigned: true}
	for from, want := range map[string]bool{
		"Ann [IT] <ann@open.test>": true, "a@open.test, b@bank.test": false, "b@bank.test <a@open.test>": false, "a@open.test (": false, "a@home.test": false,
	} {
		Equal(t, from, signAgain(t, "From: "+from+"\r\n\r\n", open) != nil, want)
	}
}

func TestAMIMEFieldThatWasNotSignedIsNotSignedAgain(t *testing.T) {
	first := signed("From: a@home.test\r\n", dkim.SignOptions{})
	for added, want := range map[string]string{
		"":                                      "From:From:MIME-Version:Content-Type:Content-Transfer-Encoding",
		"Content-Type: text/html\r\n":           "From:From:MIME-Version:Content-Transfer-Encoding",
		"content-transfer-encoding: base64\r\n": "From:From:MIME-Version:Content-Type",
	} {
		Equal(t, "fields with "+added, strings.Join(signAgain(t, added+first).HeaderKeys, ":"), want)
	}
}

func TestOnlyTheNearestSignerMaySignUnsignedMail(t *testing.T) {
	parent := Signer{Domain: "open.test", Selector: "s1", Key: private, SignUnsigned: true}
	strict := Signer{Domain: "strict.open.test", Selector: "s1", Key: private}
	for from, want := range map[string]bool{"a@other.open.test": true, "a@strict.open.test": false} {
		Equal(t, from, signAgain(t, "From: "+from+"\r\n\r\n", parent, strict) != nil, want)
	}
}
