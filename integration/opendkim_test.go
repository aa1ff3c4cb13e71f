//go:build peers && linux

package integration

import (
	"encoding/base64"
	"fmt"
	"regexp"
	"strings"
	"testing"

	"github.com/emersion/go-msgauth/dkim"

	"github.com/strongname/strongname/internal/sandbox"
	. "github.com/strongname/strongname/internal/testkit"
)

var insertedSignature = regexp.MustCompile(`(?s)hname='DKIM-Signature' hvalue='(.*?)'`)

// OpenDKIM signs a message only if it finds one of its domains in From, which makes it an oracle for reading that field.
func TestWhatOpenDKIMSignsPassesTheMilterAndIsSignedAgain(t *testing.T) {
	w, keys, b64 := newMailWorld(t), newKeyring(t), base64.StdEncoding.EncodeToString
	record := "p=" + b64(keys.pipe(nil, "openssl genrsa -out dkim.pem 2048; openssl pkey -in dkim.pem -pubout -outform DER"))
	strong := w.PublishRules("home.test", fmt.Sprintf(`"mail": {"dkim": {"mail": %q}}`, record)) + ".home.test"
	to := "a@right.test." + w.PublishRules("right.test", fmt.Sprintf(`"mail": {"recipients": {"a": {"openpgp": %q}}}`, b64(Must(sandbox.NewOpenPGPKey("a@right.test", 0)).Public())))
	w.Host("right.test", "MX 10 mx.right.test.")
	w.start(t)
	writeFile(t, keys.dir, "opendkim.conf", "Mode s\nDomain home.test\nSubDomains yes\nSelector mail\nKeyFile %s/dkim.pem\nRequireSafeKeys no\nCanonicalization relaxed/relaxed\n", keys.dir)
	config := writeFile(t, keys.dir, "sin.toml", "[mail]\nrefuse_failed_dkim = true\n[[mail.dkim]]\ndomain = 'home.test'\nselector = 'mail'\nkey = 'dkim.pem'\n")
	startSinForMail(t, t.TempDir(), "--config", config)
	startPostfix(t, "local_header_rewrite_clients =") // or it would mend From for this client
	relay, agent := Talk(t, "tcp", relayAddr, "EHLO"), Talk(t, "tcp", "127.0.0.1:2424", "LHLO")

	sign := func(from string) (message string, ok bool) {
		message = "From: " + strings.ReplaceAll(from, "STRONG", strong) + "\r\nSubject: Hello\r\n\r\nA secret.\r\n"
		signature := insertedSignature.FindSubmatch(keys.pipe([]byte(message), "cat >message; opendkim -x opendkim.conf -vv -t message 2>&1"))
		if signature == nil {
			return message, false
		}
		return "DKIM-Signature: " + strings.ReplaceAll(string(signature[1]), "\n", "\r\n") + "\r\n" + message, true
	}
	for _, from := range []string{
		"a@STRONG", "(Cron Daemon) root@STRONG", "root@STRONG (Cron (the) Daemon)", "Ann [IT] <a@STRONG>", "Smith, Ann <a@STRONG>",
		`"Smith, \"Ann\"" <a@STRONG>`, "Dr. A. Smith: Sales; North <a@STRONG>", "a@STRONG <a@STRONG>", "Team: a@STRONG;", "Ann a@STRONG",
		"Ann <a@STRONG> at work", "Ann <a@STRONG", "<@relay.test:a@STRONG>", "Ann < a @ STRONG >", `"a b"@STRONG`, "a..b@STRONG",
		"Ann :-) <a@STRONG>", `HOME\ann <a@STRONG>`, "=?x-unknown?q?Ann?= <a@STRONG>", "Andr\xe9 <a@STRONG>", "Ann\r\n <a@STRONG>",
		"Ann @ Home <a@STRONG>", "Ann@Work <a@STRONG>",
	} {
		message, ok := sign(from)
		Equal(t, "OpenDKIM signs "+from, ok, true)
		Contains(t, from+": "+relay.Send(sender, "bob@home.test", message), ": 250 ")

		Contains(t, agent.Send(sender, to, "Reply-To: thief@evil.test\r\n"+message), "250 ")
		arrived := w.right.Messages()[w.right.Accepted()-1].Data
		verifications := Must(dkim.VerifyWithOptions(strings.NewReader(string(arrived)), &dkim.VerifyOptions{
			LookupTXT: func(string) ([]string, error) { return []string{record}, nil },
		}))
		Equal(t, "signatures for "+from, len(verifications), 1)
		for _, v := range verifications {
			NoError(t, v.Err)
			Lacks(t, fmt.Sprint(v.HeaderKeys), "Reply-To")
		}
	}
	// OpenDKIM takes the first address of these. A mail program might show the other.
	for _, from := range []string{"a@STRONG, b@bank.test", "b@bank.test <a@STRONG>", "<a@STRONG> <b@bank.test>"} {
		message, ok := sign(from)
		Equal(t, "OpenDKIM signs "+from, ok, true)
		Contains(t, from+": "+relay.Send(sender, "bob@home.test", message), ": 550 5.7.20")
	}
}

func TestWhatOpenSSLAndGnuPGEncryptIsLeftAloneOnlyIfWhole(t *testing.T) {
	w, keys, b64 := newMailWorld(t), newKeyring(t), base64.StdEncoding.EncodeToString
	certificate := keys.pipe(nil, `for name in ours other; do openssl req -x509 -newkey rsa:2048 -nodes -keyout $name.key -subj /CN=$name -out $name.pem; done
		gpgsm --batch --import ours.pem; openssl x509 -in ours.pem -noout -fingerprint -sha1 | sed 's/.*=//; s/$/ S relax/' >trustlist.txt; gpgconf --reload gpg-agent
		openssl x509 -in ours.pem -outform DER`)
	to := "a@right.test." + w.PublishRules("right.test", fmt.Sprintf(`"mail": {"recipients": {"a": {"smime": %q, "openpgp": %q}}}`,
		b64(certificate), b64(keys.newOpenPGPKey("a@right.test", "future-default"))))
	w.Host("right.test", "MX 10 mx.right.test.")
	w.start(t)
	startSinForMail(t, t.TempDir())
	agent := Talk(t, "tcp", "127.0.0.1:2424", "LHLO")
	leftAlone := func(lines ...string) bool {
		message := strings.Join(lines, "\r\n") + "\r\n"
		Contains(t, agent.Send(sender, to, message), "250 ")
		return string(w.right.Messages()[w.right.Accepted()-1].Data) == message
	}
	for _, command := range []string{
		"openssl smime -encrypt -aes128 ours.pem", "openssl smime -encrypt -des3 -stream other.pem ours.pem",
		"openssl cms -encrypt -aes256 -stream ours.pem other.pem", "openssl cms -encrypt -aes-256-gcm ours.pem",
		"openssl cms -encrypt -aes-128-gcm -stream -keyid ours.pem", "openssl cms -encrypt -aes256 -recip ours.pem -keyopt rsa_padding_mode:oaep",
		`printf 'Content-Type: application/pkcs7-mime\n\n'; gpgsm --batch --disable-crl-checks --encrypt -r /CN=ours | base64`,
		"echo; gpg --batch --armor --sign --encrypt -r a@right.test",
		"echo; gpg --batch --armor --compress-level 0 --encrypt -r a@right.test",
	} {
		for _, size := range []int{1, 20_000} {
			output := keys.pipe([]byte(strings.Repeat("A secret. ", size)), command)
			lines := strings.Split(strings.TrimRight(strings.ReplaceAll(string(output), "\r", ""), "\n"), "\n")
			what := fmt.Sprint(command, ", ", size, ": ")
			Equal(t, what+"whole", leftAlone(lines...), true)
			Equal(t, what+"with text after", leftAlone(append(lines, "ASecrets")...), false)
			Equal(t, what+"with text for its end", leftAlone(append(lines[:len(lines)-2], "ASecrets")...), false)
		}
	}
}
