package policy_test

import (
	"bytes"
	"crypto/rsa"
	"crypto/x509"
	"encoding/pem"
	"fmt"
	"math/big"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/ProtonMail/go-crypto/openpgp"
	"github.com/ProtonMail/go-crypto/openpgp/packet"
	"github.com/miekg/dns"
	"golang.org/x/text/encoding/unicode"

	"github.com/strongname/strongname/internal/sandbox"
	. "github.com/strongname/strongname/internal/testkit"
	"github.com/strongname/strongname/policy"
)

const (
	pin     = "ni:///sha-256;f4OxZX_x_FO5LcGBSKHWXfwtSx-j1ncoSt3SABJtkGk"
	ds      = "DS 1 13 2 7f83b1657ff1fc53b92dc18148a1d65dfc2d4b1fa3d677284addd200126d9069"
	key32   = "f4OxZX/x/FO5LcGBSKHWXfwtSx+j1ncoSt3SABJtkGk="
	aWeek   = 7 * 24 * time.Hour
	verdict = "verified"
)

// expectVerdict takes "verified", or a part of the reason for being invalid.
func expectVerdict(t *testing.T, kind policy.Type, document []byte, at time.Time, want string) policy.Result {
	t.Helper()
	result := policy.Judge(kind, "www.example.test", at, document)
	if want == verdict {
		Equal(t, "status ("+result.Reason+")", result.Status, policy.Verified)
	} else {
		Equal(t, "status where "+want, result.Status, policy.Invalid)
		Contains(t, result.Reason, want)
	}
	return result
}

func fullRules() []byte {
	root := Must(sandbox.NewIdentity("Test Root", nil))
	return fmt.Appendf(nil, `{"version": 1, "domains": ["Example.test.", "bücher.test"],
		"serial": 7, "not_after": "2999-01-01T01:00:00+01:00", "nonce": "n", "ext": {"any": [null, {"thing": 1}]},
		"tls": {"min_version": "1.3", "pins": [%[1]q], "roots": [%[2]q]},
		"mail": {"mx": ["mx.example.test", "*.Mail.example.net"], "encrypt": "required",
			"recipients": {"Alice": {"openpgp": %[3]q}, "bob": {"openpgp": %[1]q}, "*": {"smime": %[2]q}},
			"dkim": {"s1": "v=DKIM1; k=ed25519; p=%[4]s", "old": "p="}},
		"dns": {"records": ["www.example.test. 60 A 192.0.2.1"]}}`,
		pin, b64(root.Certificate.Raw), b64(publicBytes(newOpenPGPKey(0))), key32)
}

func TestEveryRuleIsRead(t *testing.T) {
	result := expectVerdict(t, policy.TypeRules, fullRules(), time.Now(), verdict)
	Contains(t, strings.Join(result.Documents()[0].Demands(), "\n"),
		"covers example.test, xn--bcher-kva.test", "expires at 2999-01-01T00:00:00Z",
		"TLS 1.3 or later, with the key "+pin, `or with a certificate under the root "CN=Test Root"`,
		"only to mx.example.test, *.mail.example.net", "must be encrypted", "mail to alice is encrypted to the OpenPGP key",
		"mail to any recipient is encrypted to the S/MIME certificate", "selector old: ", "selector s1: v=DKIM1",
		"www.example.test. 60 IN A 192.0.2.1")
}

func TestRulesAsEditorsSaveThemMeanTheSame(t *testing.T) {
	clean := fullRules()
	demands := func(document []byte) string {
		return fmt.Sprint(expectVerdict(t, policy.TypeRules, document, time.Now(), verdict).Findings[0].Document.Demands())
	}
	for _, saved := range [][]byte{
		slices.Concat([]byte("\ufeff"), clean), bytes.ReplaceAll(clean, []byte("\n"), []byte("\r\n")),
		Must(unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().Bytes(clean)),
	} {
		Equal(t, "demands", demands(saved), demands(clean))
	}
}

func TestRulesThatCannotBeEnforcedAreInvalid(t *testing.T) {
	for document, want := range map[string]string{
		``:                                 "not JSON",
		`[]`:                               "wrong kind of value for the document",
		`{"domains": ["example.test"]}`:    `"version": 1`,
		`{"version": 2, "new_rule": 1}`:    `"version": 1`,
		`{"version": 1}`:                   `"domains" must list`,
		`{"version": 1, "domains": ["."]}`: "domains[0]",
		`{"version": 1, "domains": ["*.example.test"]}`:   "domains[0]",
		`{"version": 1, "domains": ["example.test"]} {}`:  "not JSON",
		`{"version": 1, "domains": ["example.test"]`:      "not JSON",
		"{\"version\": 1,\n\"domains\": [\"\xff.test\"]}": "line 2: not JSON",
	} {
		expectVerdict(t, policy.TypeRules, []byte(document), time.Now(), want)
	}
	record := func(lines ...string) string { return `"dns": {"records": ["` + strings.Join(lines, `", "`) + `"]}` }
	anchor := func(line string) string { return `"dns": {"anchors": ["` + line + `"]}` }
	for members, want := range map[string]string{
		`"TLS": {}`:                           `unknown key "TLS"`,
		`"tls": {"pin": []}`:                  `unknown key "tls.pin"`,
		`"tls": {"ext": {}}`:                  `unknown key "tls.ext"`,
		`"tls": {}, "t\u006cs": {}`:           `repeated key "tls"`,
		`"tls": null`:                         `"tls" is null`,
		`"serial": -1`:                        `wrong kind of value for "serial"`,
		`"not_after": "2999-01-01"`:           "not_after must be",
		`"not_after": "0001-01-01T00:00:00Z"`: "not_after must be",
		`"ext": {"a": ` + strings.Repeat("[", 31) + strings.Repeat("]", 31) + `}`: "nested more than 32",

		`"tls": {"min_version": "1.1"}`:                "min_version",
		`"tls": {"pins": []}`:                          "no pin and no root",
		`"tls": {"pins": ["ni:///sha-256-32;f4OxZQ"]}`: "truncated",
		`"tls": {"pins": ["sha256/abc"]}`:              "tls.pins[0]: not an ni: name",
		`"tls": {"roots": ["AAAA"]}`:                   "not a DER certificate",
		`"tls": {"roots": ["!"]}`:                      "not base64",

		`"mail": {"mx": []}`:                                                                     "mail.mx is empty",
		`"mail": {"mx": ["mx*.example.test"]}`:                                                   "mail.mx[0]",
		`"mail": {"encrypt": "always"}`:                                                          "mail.encrypt",
		`"mail": {"recipients": {"a": {}}}`:                                                      `needs "openpgp" or "smime"`,
		`"mail": {"recipients": {"a": {"openpgp": "AAAA"}}}`:                                     "not a binary OpenPGP key",
		`"mail": {"recipients": {"a": {"smime": "https://a/"}}}`:                                 "smime: not an ni: name",
		`"mail": {"recipients": {"a@example.test": {"smime": "` + pin + `"}}}`:                   `before the "@"`,
		`"mail": {"recipients": {"a": {"smime": "` + pin + `"}, "A": {"smime": "` + pin + `"}}}`: "twice",
		`"mail": {"dkim": {"s": "v=DKIM1"}}`:                                                     `no "p"`,
		`"mail": {"dkim": {"s": "v=DKIM2; p="}}`:                                                 "DKIM1",
		`"mail": {"dkim": {"s": "p=; p="}}`:                                                      "distinct",
		`"mail": {"dkim": {"s": "p=` + key32 + `"}}`:                                             "not an RSA key",
		`"mail": {"dkim": {"s": "k=ed25519; p=AAAA"}}`:                                           "32 bytes",
		`"mail": {"dkim": {"s": "k=dsa; p=AAAA"}}`:                                               "unknown key type",

		record("bank.test. A 192.0.2.1"):                           "outside",
		record("notexample.test. A 192.0.2.1"):                     "outside",
		record("*.example.test. A 192.0.2.1"):                      "its name",
		record("example.test. CH A 192.0.2.1"):                     "class",
		record("example.test. A 192.0.2"):                          "dns.records[0]",
		record("example.test. A"):                                  "dns.records[0]",
		record("example.test. MX "):                                "dns.records[0]",
		record(`\f$GENERATE 1-9 h$.example.test. A 192.0.2.1`):     "one record",
		record(numbered(257, "example.test. TXT %d")...):           "more than 256 records",
		`"tls": {"pins": ["` + strings.Repeat(`", "`, 256) + `"]}`: "more than 256 pins",
		`"ext": null`: `"ext" is null`,
		`"ext": {"a": "ext"}, "nonce": "ext", "mail": {"mx": null}`:        `"mail.mx" is null`,
		anchor("other.example.test. " + ds):                                verdict,
		record("; a comment"):                                              "no record",
		record("$GENERATE 1-9 h$.example.test. A 192.0.2.1"):               "one record",
		record(`example.test. A 192.0.2.1\nbank.test. A 192.0.2.1`):        "one record",
		record("example.test. DNAME bank.test."):                           "cannot hold DNAME",
		record("example.test. CNAME a.test.mm--mddk-7n6a-727a-jzno-strx."): "no fingerprint",
		record("example.test. CNAME a.test.", "example.test. A 192.0.2.1"): "CNAME and other",

		anchor("example.test. " + ds):                    verdict,
		anchor("bank.test. " + ds):                       "outside",
		anchor("example.test. A 192.0.2.1"):              "DS or DNSKEY",
		anchor("example.test. DS 1 13 2 7f83"):           "whole SHA-256",
		anchor("example.test. DS 1 5 2 7f83"):            "algorithm 5",
		anchor("example.test. DNSKEY 1 3 15 " + key32):   "not a zone key",
		anchor("example.test. DNSKEY 385 3 15 " + key32): "revoked",
		anchor("example.test. DNSKEY 257 3 13 " + key32): "wrong length",
	} {
		expectVerdict(t, policy.TypeRules, Rules("example.test", members), time.Now(), want)
	}
}

func numbered(count int, format string) (lines []string) {
	for i := range count {
		lines = append(lines, fmt.Sprintf(format, i))
	}
	return lines
}

func TestOpenPGPKeysThatWouldBeSlowToCheckAreInvalid(t *testing.T) {
	var huge bytes.Buffer
	NoError(t, packet.NewRSAPublicKey(time.Now(), &rsa.PublicKey{N: new(big.Int).SetBit(big.NewInt(1), 8192, 1), E: 65537}).Serialize(&huge))
	expectVerdict(t, policy.TypeOpenPGP, huge.Bytes(), time.Now(), "larger than RSA-8192")

	slow := Must(openpgp.NewEntity("", "", "a@example.test", &packet.Config{Algorithm: packet.PubKeyAlgoECDSA, Curve: packet.CurveNistP256}))
	recipients := func(count int) []byte {
		return Rules("example.test", `"mail": {"recipients": {`+strings.Join(numbered(count, `"u%d": {"openpgp": "`+b64(publicBytes(slow))+`"}`), ",")+`}}`)
	}
	expectVerdict(t, policy.TypeRules, recipients(50), time.Now(), verdict)
	expectVerdict(t, policy.TypeRules, recipients(51), time.Now(), "more than 100 DSA or ECDSA signatures")
}

func TestCertificateAndKeyDocuments(t *testing.T) {
	identity, now := Must(sandbox.NewIdentity("Test Root", nil)), time.Now()
	der := identity.Certificate.Raw
	Equal(t, "expires", expectVerdict(t, policy.TypeCertificate, der, now, verdict).Expires, identity.Certificate.NotAfter)
	expectVerdict(t, policy.TypeCertificate, der, now.Add(aWeek+time.Hour), "expired")
	expectVerdict(t, policy.TypeCertificate, der, now.Add(-aWeek), "not valid until")
	expectVerdict(t, policy.TypeCertificate, der[:len(der)-1], now, "not a DER certificate")
	expectVerdict(t, policy.TypeCertificate, pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: der}), now, "PEM")

	Contains(t, expectVerdict(t, policy.TypePublicKey, identity.PublicKey(), now, verdict).Documents()[0].Demands()[0], identity.Pin())
	expectVerdict(t, policy.TypePublicKey, der, now, "not a DER public key")
	small := &rsa.PublicKey{N: new(big.Int).SetBit(big.NewInt(1), 1023, 1), E: 65537}
	expectVerdict(t, policy.TypePublicKey, Must(x509.MarshalPKIXPublicKey(small)), now, "1024 bits")
}

func TestOpenPGPDocuments(t *testing.T) {
	key := newOpenPGPKey(aWeek)
	now := time.Now()
	Equal(t, "expires", expectVerdict(t, policy.TypeOpenPGP, publicBytes(key), now, verdict).Expires.Unix(), key.PrimaryKey.CreationTime.Add(aWeek).Unix())
	expectVerdict(t, policy.TypeOpenPGP, publicBytes(key), now.Add(2*aWeek), "expired")
	expectVerdict(t, policy.TypeOpenPGP, slices.Concat(publicBytes(key), publicBytes(newOpenPGPKey(0))), now, "more than one")

	var secret bytes.Buffer
	NoError(t, key.SerializePrivate(&secret, nil))
	expectVerdict(t, policy.TypeOpenPGP, secret.Bytes(), now, "secret")

	NoError(t, key.RevokeKey(packet.KeyCompromised, "", nil))
	expectVerdict(t, policy.TypeOpenPGP, publicBytes(key), now, "revoked")

	signOnly := newOpenPGPKey(0)
	signOnly.Subkeys = nil
	expectVerdict(t, policy.TypeOpenPGP, publicBytes(signOnly), time.Now(), "not for encryption")
}

func wireRecord(line string) []byte {
	wire := make([]byte, 512)
	return wire[:Must(dns.PackRR(Must(dns.NewRR(line)), wire, 0, nil, false))]
}

func TestAnchorDocumentsAreRead(t *testing.T) {
	for document, want := range map[string]string{
		string(wireRecord("example.test. " + ds)):                    verdict,
		string(wireRecord("example.test. DNSKEY 257 3 15 " + key32)): verdict,
		string(wireRecord("bank.test. " + ds)):                       "does not cover",
		string(wireRecord("example.test. "+ds)) + "x":                "more follows",
		string(wireRecord("example.test. A 192.0.2.1")):              "DS or DNSKEY",
		"example.test. " + ds:                                        "wire form",
		"":                                                           "wire form",
	} {
		expectVerdict(t, policy.TypeAnchor, []byte(document), time.Now(), want)
	}
}

func FuzzDocuments(f *testing.F) {
	identity := Must(sandbox.NewIdentity("Test Root", nil))
	for i, document := range [][]byte{
		identity.Certificate.Raw, identity.PublicKey(), publicBytes(newOpenPGPKey(aWeek)), wireRecord("example.test. " + ds), fullRules(),
	} {
		f.Add(uint8(i), document)
	}
	f.Fuzz(func(t *testing.T, kind uint8, document []byte) {
		result := policy.Judge(policy.Types()[int(kind)%len(policy.Types())], "www.example.test", time.Now(), document)
		Lacks(t, strings.Join(result.Findings[0].Document.Demands(), ""), "\n", "\x1b")
	})
}

func FuzzRecordsStayWithinTheirDomains(f *testing.F) {
	f.Add(`www.example.test. 60 IN TXT "a b"`)
	f.Add(`www.example.test. HTTPS 1 . alpn=h2`)
	f.Fuzz(func(t *testing.T, line string) {
		result := policy.Judge(policy.TypeRules, "example.test", time.Now(), Rules("example.test", fmt.Sprintf(`"dns": {"records": [%q]}`, line)))
		for _, document := range result.Documents() {
			owner := strings.Fields(document.Demands()[2])[2]
			Equal(t, owner+" is within", strings.HasSuffix("."+owner, ".example.test."), true)
		}
	})
}

func FuzzDKIMRecord(f *testing.F) {
	f.Add("v=DKIM1; k=ed25519; p=" + key32)
	f.Fuzz(func(t *testing.T, record string) {
		rules := Rules("example.test", fmt.Sprintf(`"mail": {"dkim": {"s": %q}}`, record))
		if policy.Judge(policy.TypeRules, "example.test", time.Now(), rules).Status == policy.Verified {
			Contains(t, strings.Join(strings.Fields(record), ""), "p=")
		}
	})
}
