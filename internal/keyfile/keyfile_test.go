package keyfile_test

import (
	"bytes"
	"crypto/ecdh"
	"crypto/ecdsa"
	"crypto/ed25519"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/rsa"
	"crypto/x509"
	"encoding/pem"
	"fmt"
	"math/big"
	mathrand "math/rand"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"testing/quick"

	"golang.org/x/text/encoding/unicode"

	"github.com/strongname/strongname/internal/keyfile"
	"github.com/strongname/strongname/internal/sandbox"
	. "github.com/strongname/strongname/internal/testkit"
)

var (
	edKey     = ed25519.NewKeyFromSeed(make([]byte, ed25519.SeedSize))
	edInfo    = Must(x509.MarshalPKIXPublicKey(edKey.Public()))
	edPrivate = armor("PRIVATE KEY", Must(x509.MarshalPKCS8PrivateKey(edKey)))
)

func armor(label string, der []byte) string {
	return string(pem.EncodeToMemory(&pem.Block{Type: label, Bytes: der}))
}

func parse(text string) (keyfile.Key, error) { return keyfile.Parse([]byte(text)) }

func TestEveryFormGivesItsKeyInPEMAndDER(t *testing.T) {
	rsaKey, ecKey := Must(rsa.GenerateKey(rand.Reader, 2048)), Must(ecdsa.GenerateKey(elliptic.P256(), rand.Reader))
	xKey, server := Must(ecdh.X25519().GenerateKey(rand.Reader)), Must(sandbox.NewIdentity("a.test", nil))
	for _, form := range []struct {
		label  string
		der    []byte
		public any
		signs  bool
	}{
		{"PRIVATE KEY", Must(x509.MarshalPKCS8PrivateKey(edKey)), edKey.Public(), true},
		{"PRIVATE KEY", Must(x509.MarshalPKCS8PrivateKey(rsaKey)), rsaKey.Public(), true},
		{"PRIVATE KEY", Must(x509.MarshalPKCS8PrivateKey(xKey)), xKey.Public(), false},
		{"RSA PRIVATE KEY", x509.MarshalPKCS1PrivateKey(rsaKey), rsaKey.Public(), true},
		{"EC PRIVATE KEY", Must(x509.MarshalECPrivateKey(ecKey)), ecKey.Public(), true},
		{"RSA PUBLIC KEY", x509.MarshalPKCS1PublicKey(&rsaKey.PublicKey), rsaKey.Public(), false},
		{"PUBLIC KEY", edInfo, edKey.Public(), false},
		{"CERTIFICATE", server.Certificate.Raw, server.Certificate.PublicKey, false},
	} {
		for _, file := range []string{string(form.der), armor(form.label, form.der)} {
			key := Must(parse(file))
			Equal(t, form.label, string(key.Info), string(Must(x509.MarshalPKIXPublicKey(form.public))))
			Equal(t, "public key", string(Must(x509.MarshalPKIXPublicKey(key.Public))), string(key.Info))
			Equal(t, form.label+" signs", key.Signer != nil, form.signs)
		}
	}
}

func TestFilesAsPeopleSaveThem(t *testing.T) {
	crlf := strings.ReplaceAll(edPrivate, "\n", "\r\n")
	for name, file := range map[string]string{
		"BOM and CRLF": "\ufeff" + crlf,
		"UTF-16":       Must(unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(crlf)),
		"CR":           strings.ReplaceAll(edPrivate, "\n", "\r"),
		"indented":     "key: |\n  " + strings.ReplaceAll(edPrivate, "\n", " \n\n  "),
		"joined":       armor("EC PARAMETERS", []byte{5, 0}) + "\ufeff" + edPrivate + strings.TrimSpace(armor("PUBLIC KEY", edInfo)),
	} {
		Equal(t, name, edKey.Equal(Must(parse(file)).Signer), true)
	}
}

func TestAChainGivesItsFirstKeyAndNeverAnIssuers(t *testing.T) {
	root := Must(sandbox.NewIdentity("Root", nil))
	server := Must(sandbox.NewIdentity("a.test", root))
	chain := armor("CERTIFICATE", server.Certificate.Raw) + armor("CERTIFICATE", root.Certificate.Raw)
	private := armor("PRIVATE KEY", Must(x509.MarshalPKCS8PrivateKey(server.TLS().PrivateKey)))
	for _, file := range []string{chain, private + chain, chain + private} {
		key := Must(parse(file))
		Equal(t, "key", string(key.Info), string(server.PublicKey()))
		Equal(t, "certificates", len(key.Certificates), 2)
	}
	for _, damaged := range []string{strings.Replace(chain, "MI", "M!", 1), chain[1:]} {
		_, err := parse(damaged)
		ErrorContains(t, err, "damaged")
	}
	_, err := parse(chain + edPrivate)
	ErrorContains(t, err, "not the first certificate's")
}

func TestAnUnknownAlgorithmCanStillBeNamed(t *testing.T) {
	ed448 := "\x30\x43\x30\x05\x06\x03\x2b\x65\x71\x03\x3a\x00" + strings.Repeat("k", 57)
	key := Must(parse(ed448))
	Equal(t, "info", string(key.Info), ed448)
	Equal(t, "public", key.Public, nil)
}

func TestRefusalsNameTheCause(t *testing.T) {
	const encrypted = "\x30\x10\x30\x0b\x06\x09\x2a\x86\x48\x86\xf7\x0d\x01\x05\x0d\x04\x01x"
	for file, cause := range map[string]string{
		"":        "no key",
		encrypted: "encrypted",
		armor("ENCRYPTED PRIVATE KEY", []byte(encrypted)):                          "encrypted",
		strings.Replace(edPrivate, "-\n", "-\nProc-Type: 4,ENCRYPTED\n\n", 1):      "encrypted",
		"\x30\x10\x02\x01\x03\x30\x0b\x06\x09\x2a\x86\x48\x86\xf7\x0d\x01\x07\x01": "PKCS #12",
		armor("OPENSSH PRIVATE KEY", nil):                                          "OpenSSH",
		armor("PGP PUBLIC KEY BLOCK", nil):                                         "OpenPGP",
		armor("PUBLIC KEY", edInfo[:20]):                                           `"PUBLIC KEY" is not a usable`,
		edPrivate[:60]:                                                             "cut short",
		strings.Repeat(edPrivate, 5):                                               "more than one key",
		edPrivate + strings.Repeat("\n", keyfile.MaxSize):                          "1024 KiB",
	} {
		_, err := keyfile.Read("-", strings.NewReader(file))
		ErrorContains(t, err, "standard input: ", cause)
	}
}

func TestAnOversizedKeyIsNotRead(t *testing.T) {
	_, err := keyfile.Parse(x509.MarshalPKCS1PublicKey(&rsa.PublicKey{N: new(big.Int).Lsh(big.NewInt(1), 1<<18), E: 65537}))
	ErrorContains(t, err, "no key")
}

func TestReadSigner(t *testing.T) {
	Equal(t, "from stdin", edKey.Equal(Must(keyfile.ReadSigner("-", strings.NewReader(edPrivate)))), true)
	path := filepath.Join(t.TempDir(), "key.pub")
	NoError(t, os.WriteFile(path, edInfo, 0o600))
	_, err := keyfile.ReadSigner(path, nil)
	ErrorContains(t, err, path, "no private key")
}

func TestAKeyPrintsNoSecret(t *testing.T) {
	Equal(t, "printed", fmt.Sprintf("%+v", Must(parse(edPrivate))), "key (ed25519.PublicKey)")
}

func TestAnySeedSurvivesPEM(t *testing.T) {
	NoError(t, quick.Check(func(seed [ed25519.SeedSize]byte) bool {
		private := ed25519.NewKeyFromSeed(seed[:])
		return private.Equal(Must(parse(armor("PRIVATE KEY", Must(x509.MarshalPKCS8PrivateKey(private))))).Signer)
	}, &quick.Config{Rand: mathrand.New(mathrand.NewSource(1))}))
}

func FuzzParse(f *testing.F) {
	f.Add([]byte(edPrivate))
	f.Add(edInfo)
	f.Add(Must(sandbox.NewIdentity("a.test", nil)).Certificate.Raw)
	f.Fuzz(func(t *testing.T, data []byte) {
		if key, err := keyfile.Parse(data); err == nil && key.Certificates == nil {
			Equal(t, "read again", bytes.Equal(Must(keyfile.Parse(key.Info)).Info, key.Info), true)
		}
	})
}

func TestReadingStopsJustPastTheLimit(t *testing.T) {
	input := strings.NewReader(strings.Repeat("x", 2<<20))
	_, err := keyfile.Read("-", input)
	ErrorContains(t, err, "larger than 1024 KiB")
	Equal(t, "bytes left unread", input.Len(), 1<<20-1)
}
