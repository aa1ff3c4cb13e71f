//go:build peers && linux

package integration

import (
	"bytes"
	"encoding/base64"
	"fmt"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	. "github.com/strongname/strongname/internal/testkit"
)

// A keyring is a directory where GnuPG and OpenSSL keep the recipients' keys.
type keyring struct {
	t   testing.TB
	dir string
}

func newKeyring(t testing.TB) keyring {
	t.Helper()
	k := keyring{t, t.TempDir()}
	t.Cleanup(func() { k.pipe(nil, "gpgconf --kill all") })
	return k
}

// pipe runs a shell script there, and returns what it prints.
func (k keyring) pipe(input []byte, script string) []byte {
	k.t.Helper()
	var complaints bytes.Buffer
	cmd := exec.Command("bash", "-euo", "pipefail", "-c", script)
	cmd.Dir, cmd.Env, cmd.Stdin, cmd.Stderr = k.dir, append(os.Environ(), "GNUPGHOME="+k.dir), bytes.NewReader(input), &complaints
	output, err := cmd.Output()
	if err != nil {
		k.t.Fatalf("%s: %v\n%s", script, err, &complaints)
	}
	return output
}

func (k keyring) newOpenPGPKey(address, algorithm string) []byte {
	return k.pipe(nil, fmt.Sprintf("gpg --batch --passphrase '' --quick-generate-key %s %s default 1y; gpg --export %[1]s", address, algorithm))
}

func testEntities(longestLine int) map[string]string {
	attachment := make([]byte, 300_000)
	_, _ = rand.NewChaCha8([32]byte{8}).Read(attachment)
	var encoded strings.Builder
	for i := 0; i < len(attachment); i += 57 {
		encoded.WriteString(base64.StdEncoding.EncodeToString(attachment[i:min(i+57, len(attachment))]) + "\r\n")
	}
	const text = "Content-Type: text/plain; charset=utf-8\r\nContent-Transfer-Encoding: 8bit\r\n\r\n"
	return map[string]string{
		"8-bit text":   text + "Grüße, 世界 \t\r\n\xff\r\n\r\n",
		"leading dots": text + ".\r\n..\r\n.x\r\nFrom me\r\n- dash\r\n",
		"a long line":  text + strings.Repeat("x", longestLine) + "\r\n",
		"an attachment": "Content-Type: multipart/mixed;\r\n boundary=b\r\n\r\n--b\r\n" + text + "See this.\r\n--b\r\n" +
			"Content-Type: application/octet-stream\r\nContent-Transfer-Encoding: base64\r\n\r\n" + encoded.String() + "--b--\r\n",
	}
}

func TestGnuPGOpenSSLAndGpgsmDecryptToTheOriginalEntity(t *testing.T) {
	w, keys, signer := newMailWorld(t), newKeyring(t), newDKIMKey()
	b64 := base64.StdEncoding.EncodeToString
	certificate := keys.pipe(nil, `openssl req -x509 -newkey rsa:2048 -nodes -keyout key.pem -subj /CN=smime -out cert.pem -addext keyUsage=keyEncipherment
		openssl pkcs12 -export -inkey key.pem -in cert.pem -passout pass: -keypbe PBE-SHA1-3DES -certpbe NONE -macalg sha1 -out key.p12
		gpgsm --batch --pinentry-mode loopback --passphrase-fd 0 --import key.p12 <<<''
		openssl x509 -in cert.pem -outform DER`)
	label := w.PublishRules("right.test", fmt.Sprintf(`"mail": {"recipients": {"rsa": {"openpgp": %q}, "curve": {"openpgp": %q}, "smime": {"smime": %q}}}`,
		b64(keys.newOpenPGPKey("rsa@right.test", "default")), b64(keys.newOpenPGPKey("curve@right.test", "future-default")), b64(certificate)))
	w.Host("right.test", "MX 10 mx.right.test.")
	w.start(t)
	// PKCS#8 for an Ed25519 key is a fixed prefix and the seed.
	keys.pipe(append([]byte("\x30\x2e\x02\x01\x00\x30\x05\x06\x03\x2b\x65\x70\x04\x22\x04\x20"), signer[:32]...), "openssl pkey -inform DER -out dkim.pem")
	config := writeFile(t, keys.dir, "sin.toml", "%s", strings.NewReplacer("example.com", "home.test", "/etc/sin/", "").Replace(blocks("docs/guides/postmaster.md", "toml")[0]))
	startSinForMail(t, t.TempDir(), "--config", config)
	startPostfix(t)

	deliver := func(d Dialogue, local, entity string) []byte {
		before := len(w.right.Messages())
		Contains(t, d.Send(sender+" BODY=8BITMIME", local+"@right.test."+label, signer.sign("home.test", "From: sender@home.test\r\nMIME-Version: 1.0\r\n"+entity)), "250 ")
		Eventually(t, "it arrives", func() bool { return len(w.right.Messages()) > before })
		return w.right.Messages()[before].Data
	}
	const gpg = "gpg --batch --decrypt"
	readers := [][2]string{
		{"rsa", gpg}, {"curve", gpg}, {"smime", "openssl cms -decrypt -binary -recip cert.pem -inkey key.pem"},
		{"smime", `sed '1,/^\r$/d' | base64 -di | gpgsm --batch --decrypt`},
	}
	agent := Talk(t, "tcp", "127.0.0.1:2424", "LHLO")
	// Postfix itself folds lines over 998 bytes, so longer ones go straight to the agent.
	for longestLine, d := range map[int]Dialogue{998: Talk(t, "tcp", relayAddr, "EHLO"), 200_000: agent} {
		for name, entity := range testEntities(longestLine) {
			for _, reader := range readers {
				message := deliver(d, reader[0], entity)
				Equal(t, name+" through "+reader[1], string(keys.pipe(message, reader[1])) == entity, true)
				NoError(t, signer.verify(message))
			}
		}
	}

	for _, c := range [][2]string{
		{"curve", `printf 'Content-Type: multipart/encrypted; protocol="application/pgp-encrypted"; boundary=b\n\n--b\nContent-Type: application/pgp-encrypted\n\nVersion: 1\n\n--b\n\n'
			gpg --batch --armor --encrypt -r rsa@right.test -r curve@right.test; printf '\n--b--\n'`},
		{"smime", "openssl cms -encrypt -aes256 cert.pem"},
		{"smime", "openssl cms -encrypt -aes-256-gcm -stream -keyid cert.pem"},
	} {
		theirs := strings.ReplaceAll(strings.ReplaceAll(string(keys.pipe([]byte("A secret."), c[1])), "\r\n", "\n"), "\n", "\r\n")
		Equal(t, "left alone: "+c[1], strings.HasSuffix(string(deliver(agent, c[0], theirs)), theirs), true)
	}
	Equal(t, "files left by the agent", len(Must(filepath.Glob(filepath.Join(os.TempDir(), "sin-spool-*")))), 0)
}
