//go:build peers && linux

package integration

import (
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/strongname/strongname/internal/sandbox"
	. "github.com/strongname/strongname/internal/testkit"
	"github.com/strongname/strongname/policy/condition"
	"github.com/strongname/strongname/udf/ni"
)

const opensslPSS = "-digest sha256 -pkeyopt rsa_padding_mode:pss -pkeyopt rsa_mgf1_md:sha256 -pkeyopt rsa_pss_saltlen:"

func TestConditionSignaturesBothWaysWithOpenSSL(t *testing.T) {
	for _, scheme := range []struct{ generate, options, wrongOptions string }{
		{"ed25519", "", ""},
		{"rsa -pkeyopt rsa_keygen_bits:2048", opensslPSS + "32", opensslPSS + "20"},
		{"rsa -pkeyopt rsa_keygen_bits:3072", opensslPSS + "32", "-digest sha256"},
	} {
		dir := t.TempDir()
		sh := func(line string) string { return strings.TrimSpace(runConsole(t, dir, "$ "+line)) }
		message := []byte("a message\x00\xff")
		writeFile(t, dir, "message", "%s", message)
		sh("openssl genpkey -quiet -out key -algorithm " + scheme.generate + "; openssl pkey -in key -pubout -out pub")
		c, ours := sh("sin condition make pub"), Must(condition.ParseFulfillment(sh("sin condition sign --message-file message key"))).Binary()

		// Both payloads end with the signature, so OpenSSL's can take the place of ours.
		withOpenSSLs := func(options string) (f condition.Fulfillment, size int) {
			sh("openssl pkeyutl -sign -rawin -inkey key -in message -out theirs " + options)
			theirs := Must(os.ReadFile(filepath.Join(dir, "theirs")))
			return Must(condition.ParseBinaryFulfillment(slices.Concat(ours[:len(ours)-len(theirs)], theirs))), len(theirs)
		}
		theirs, size := withOpenSSLs(scheme.options)
		Contains(t, sh("sin condition verify --message-file message "+c+" "+theirs.String()), "ok")
		if scheme.wrongOptions != "" {
			wrong, _ := withOpenSSLs(scheme.wrongOptions)
			ErrorContains(t, Must(condition.Parse(c)).Verify(wrong, message), "bad signature")
		}
		writeFile(t, dir, "ours", "%s", ours[len(ours)-size:])
		Contains(t, sh("openssl pkeyutl -verify -rawin -pubin -inkey pub -in message -sigfile ours "+scheme.options), "Verified Successfully")
	}
}

func TestKeyFilesMadeByOpenSSL(t *testing.T) {
	dir := t.TempDir()
	sh := func(line string) string { return strings.TrimSpace(runConsole(t, dir, "$ "+line)) }
	for _, generate := range []string{"openssl genrsa 2048", "openssl ecparam -genkey -name prime256v1"} {
		sh(generate + " >key")
		pin := "ni:///sha-256;" + sh("openssl pkey -in key -pubout -outform der | openssl dgst -sha256 -binary | basenc --base64url | tr -d =")
		for _, convert := range []string{
			"cat key", "openssl pkey -in key -traditional", "openssl pkey -in key -outform der", "openssl pkey -in key -pubout -text",
			"openssl pkcs8 -topk8 -nocrypt -in key -outform der",
			"openssl req -x509 -key key -subj /CN=a.test", "openssl req -x509 -key key -subj /CN=a.test -outform der",
		} {
			Equal(t, convert, sh(convert+" | sin ni make --key -"), pin)
		}
		for convert, cause := range map[string]string{ //nolint:gosec // the password of a key that the test has just made
			"openssl pkey -in key -aes128 -passout pass:secret":              "encrypted",
			"openssl pkey -in key -aes128 -passout pass:secret -traditional": "encrypted",
			"openssl pkcs8 -topk8 -in key -passout pass:secret -outform der": "encrypted",
			"openssl pkcs12 -export -nocerts -inkey key -passout pass:":      "PKCS #12",
			"openssl req -new -key key -subj /CN=a.test":                     "CERTIFICATE REQUEST",
		} {
			Contains(t, sh(convert+" | sin ni make --key - || echo status $?"), cause, "status 1")
		}
	}
}

func TestNIGetFromNginx(t *testing.T) {
	addPublicIP(t)
	dir, zone := t.TempDir(), sandbox.NewZone()
	NoError(t, zone.Add("example.com. A "+publicIP))
	n := Must(Must(ni.Sum(ni.SHA256, []byte("content"))).WithAuthority("example.com"))
	writeFile(t, dir, "example.com"+n.WellKnownPath(), "content")
	startNSD(t, zone.Text())
	startNginx(t, dir, "")
	Equal(t, "output", run(t, sinBinary, "ni", "get", "--upstream", nsdAddr, "--state", t.TempDir(), n.String()), "content")
}

func TestTheConditionAndNIExamplesOfTheManual(t *testing.T) {
	runConsole(t, t.TempDir(), ManualBlock("docs/reference/conditions.md", "sin condition make"))
	runConsole(t, t.TempDir(), ManualBlock("docs/reference/ni.md", "sin ni make"))
}
