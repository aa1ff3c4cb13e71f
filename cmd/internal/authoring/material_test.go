package authoring

import (
	"bytes"
	"crypto/x509"
	"encoding/pem"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/ProtonMail/go-crypto/openpgp"
	"github.com/ProtonMail/go-crypto/openpgp/armor"
	"golang.org/x/text/encoding/unicode"

	"github.com/strongname/strongname/internal/sandbox"
	. "github.com/strongname/strongname/internal/testkit"
)

const (
	dkimRecord = "v=DKIM1; k=ed25519; p=11qYAYKxCrfVS/7TyWQHOg7hcvPapiMlrwIaaPcHURo="
	dkimFile   = "s1._domainkey\tIN\tTXT\t( \"v=DKIM1; k=ed25519; \"\n\t\"p=11qYAYKxCrfVS/7TyWQHOg7hcvPapiMlrwIaaPcHURo=\" )  ; a comment\n"
	dsLine     = "example.test. 300 IN DS 55648 13 2 B4C8C1FE2E7477127B27115656AD6256F424625BF5C1E2770CE6D6E37DF61D17"
)

func newDraft() *Draft { return &Draft{Domains: []string{"example.test"}} }

func policyOf(t *testing.T, files ...[]byte) string {
	t.Helper()
	draft := newDraft()
	for _, file := range files {
		NoError(t, draft.Add(file, ""))
	}
	return string(Must(draft.Finish()).Bytes())
}

func asPEM(kind string, der []byte) []byte {
	return pem.EncodeToMemory(&pem.Block{Type: kind, Bytes: der})
}

func armoured(kind string, data []byte) []byte {
	var text bytes.Buffer
	w := Must(armor.Encode(&text, kind, nil))
	Must(w.Write(data))
	Must(0, w.Close())
	return append(text.Bytes(), '\n')
}

func resavings(text []byte) [][]byte {
	crlf := bytes.ReplaceAll(text, []byte("\n"), []byte("\r\n"))
	utf16 := Must(unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().Bytes(crlf))
	return [][]byte{text, crlf, utf16, slices.Concat([]byte("\ufeff"), text), bytes.TrimSpace(text)}
}

func TestEveryFormOfAServersKeyGivesOnePolicy(t *testing.T) {
	ca := Must(sandbox.NewIdentity("ca.test", nil))
	server := Must(sandbox.NewIdentity("mx.example.test", ca))
	private, chain := Must(x509.MarshalPKCS8PrivateKey(server.Key)), slices.Concat(asPEM("CERTIFICATE", server.Certificate.Raw), asPEM("CERTIFICATE", ca.Certificate.Raw))
	want := policyOf(t, server.Certificate.Raw)
	Contains(t, want, server.Pin())
	for _, file := range append(resavings(chain), server.PublicKey(), asPEM("PUBLIC KEY", server.PublicKey()), private, asPEM("PRIVATE KEY", private)) {
		Equal(t, "policy", policyOf(t, file, file), want)
	}

	draft := newDraft()
	NoError(t, draft.AddRoot(chain))
	Equal(t, "the root", bytes.Equal(draft.TLS.Roots[0], ca.Certificate.Raw), true)
	ErrorContains(t, draft.AddRoot(server.Certificate.Raw), "no CA certificate")
}

func TestEveryFormOfAnOpenPGPKeyGivesOnePolicyWithNoSecret(t *testing.T) {
	alice, bob := Must(sandbox.NewOpenPGPKey("Alice@Example.test", 0)), Must(sandbox.NewOpenPGPKey("bob@example.test", 0))
	var secret bytes.Buffer
	NoError(t, alice.SerializePrivateWithoutSigning(&secret, nil))
	want := policyOf(t, alice.Public())
	Contains(t, want, `"alice": {`)
	for _, file := range append(resavings(armoured(openpgp.PublicKeyType, alice.Public())), secret.Bytes(), armoured(openpgp.PrivateKeyType, secret.Bytes())) {
		Equal(t, "policy", policyOf(t, file), want)
	}
	pasted := strings.NewReplacer(" ", "\u00a0", "\n", "\r").Replace(string(armoured(openpgp.PublicKeyType, alice.Public())))
	Equal(t, "policy from a pasted key", policyOf(t, []byte(pasted)), want)
	Contains(t, policyOf(t, slices.Concat(armoured(openpgp.PublicKeyType, alice.Public()), armoured(openpgp.PublicKeyType, bob.Public()))), `"alice"`, `"bob"`)
}

func TestAMailCertificateIsARecipientAndNoPin(t *testing.T) {
	certificate := Must(sandbox.NewIdentity("alice", nil, func(c *x509.Certificate) {
		c.DNSNames, c.EmailAddresses, c.ExtKeyUsage = nil, []string{"alice@example.test"}, nil
	})).Certificate
	draft := newDraft()
	NoError(t, draft.Add(certificate.Raw, ""))
	Equal(t, "TLS rules", draft.TLS, nil)
	Equal(t, "her certificate", bytes.Equal(draft.Mail.Recipients["alice"].SMIME, certificate.Raw), true)
}

func TestRecordsAreReadAsToolsPrintThem(t *testing.T) {
	for _, file := range resavings([]byte(dkimFile + dsLine + "\n")) {
		Contains(t, policyOf(t, file), `"s1": "`+dkimRecord+`"`, dsLine)
	}
}

func TestUnusableMaterialIsRefusedWithItsCause(t *testing.T) {
	key := func(address string, lifetime time.Duration) []byte {
		return Must(sandbox.NewOpenPGPKey(address, lifetime)).Public()
	}
	for cause, file := range map[string][]byte{
		"revoked, expired or not for encryption": key("a@example.test", time.Minute),
		"no address at example.test":             key("a@notexample.test", 0),
		"two keys of one kind for a":             slices.Concat(key("a@example.test", 0), key("a@example.test", 0)),
		"OpenPGP block cannot be read":           []byte("-----BEGIN PGP PUBLIC KEY BLOCK-----\n\nAAAA\n"),
		"two DKIM records":                       []byte(dkimFile + strings.Replace(dkimFile, "11qY", "22qY", 1)),
		"does not allow sha256":                  []byte(strings.Replace(dkimFile, "k=", "h=sha1; k=", 1)),
		"A record for www.example.test":          []byte("www A 192.0.2.1"),
		"it is no certificate":                   []byte("hunter2 is my password"),
	} {
		err := newDraft().Add(file, "")
		ErrorContains(t, err, cause)
		Lacks(t, err.Error(), "hunter2")
	}
	_, err := newDraft().Finish()
	ErrorContains(t, err, "would demand nothing")
}

func TestParseExpiry(t *testing.T) {
	now := time.Date(2030, 1, 1, 12, 0, 0, 0, time.UTC)
	for text, want := range map[string]string{"31D": "2030-02-01T12:00:00Z", "2031-05-06": "2031-05-06T00:00:00Z", "2031-05-06T02:00:00+02:00": "2031-05-06T00:00:00Z"} {
		Equal(t, text, Must(ParseExpiry(text, now)).Format(time.RFC3339), want)
	}
	for text, cause := range map[string]string{"0d": "past", "2029-12-31": "past", "90": "such as 90d", "99999999d": "such as 90d", "01/02/2031": "such as"} {
		_, err := ParseExpiry(text, now)
		ErrorContains(t, err, cause)
	}
}

func FuzzAdd(f *testing.F) {
	for _, seed := range [][]byte{[]byte(dkimFile), []byte(dsLine), Must(sandbox.NewIdentity("a.test", nil)).Certificate.Raw, Must(sandbox.NewOpenPGPKey("a@example.test", 0)).Public()} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		if draft := newDraft(); draft.Add(data, "") == nil {
			Equal(t, "something was taken", draft.TLS != nil || len(draft.Mail.Recipients)+len(draft.Mail.DKIM)+len(draft.DNS.Anchors) > 0, true)
		}
	})
}
