package policy_test

import (
	"crypto/rand"
	"crypto/rsa"
	"crypto/x509"
	"fmt"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/strongname/strongname/internal/sandbox"
	. "github.com/strongname/strongname/internal/testkit"
	"github.com/strongname/strongname/policy"
	"github.com/strongname/strongname/udf/ni"
)

func TestTheMailColumnsOfTheStatusTable(t *testing.T) {
	f := newFixture(t)
	const enforce, refuse, wait = policy.MailEnforce, policy.MailRefuse, policy.MailDefer
	key := fmt.Sprintf(`{"openpgp": %q}`, b64(publicBytes(newOpenPGPKey(0))))
	for name, c := range map[string]struct {
		label                 string
		mandatory, compatible policy.MailAction
	}{
		"TLS rule":            {f.PublishRules("example.test", `"tls": {}`), enforce, enforce},
		"a key":               {f.PublishRules("example.test", `"mail": {"recipients": {"alice": `+key+`}}`), enforce, enforce},
		"another's key":       {f.PublishRules("example.test", `"mail": {"recipients": {"bob": `+key+`}}`), refuse, enforce},
		"required but no key": {f.PublishRules("example.test", `"tls": {}, "mail": {"encrypt": "required"}`), refuse, refuse},
		"unavailable":         {f.Serve("example.test", Fingerprint(nil, 240), nil), wait, policy.MailBestEffort},
		"mismatch":            {f.Serve("example.test", Fingerprint([]byte("a"), 240), []byte("b")), wait, wait},
		"invalid":             {f.PublishRules("example.test", `"x": 1`), wait, wait},
		"weak":                {"mm--mddk-7n6a", refuse, refuse},
		"malformed":           {"mm--site", refuse, refuse},
		"plain":               {"site", policy.MailUntouched, policy.MailUntouched},
	} {
		Equal(t, name+", mandatory", f.check("example.test."+c.label).MailPlan("alice").Action, c.mandatory)
		Equal(t, name+", compatible", f.check(c.label+".example.test").MailPlan("alice").Action, c.compatible)
	}
}

func TestEverySpellingOfAMailboxGetsItsKey(t *testing.T) {
	result := judged(`"mail": {"recipients": {"Alice": {"smime": "` + pin + `"}}}`)
	for local, want := range map[string]bool{"alice": true, "ALICE": true, `"al\ice"`: true, "alice+news": true, "alicia": false} {
		Equal(t, local, result.MailPlan(local).Encrypt, want)
	}
}

func TestWhichMailHostsAreAllowed(t *testing.T) {
	const listed = `"mail": {"mx": ["mx.example.test", "*.mail.example.net"]}`
	for _, c := range []struct {
		members, host string
		want          bool
	}{
		{listed, "MX.example.test.", true},
		{listed, "a.mail.example.net", true},
		{listed, "a.b.mail.example.net", false},
		{listed, "mail.example.net", false},
		{listed, "mx.example.test.evil.test", false},
		{`"tls": {"pins": ["` + pin + `"]}`, "any.test", true},
		{`"tls": {}`, "mx.example.test", true},
		{`"tls": {}`, "evil.test", false},
		{`"tls": {}, ` + listed, "a.mail.example.net", true},
	} {
		Equal(t, c.host+" under "+c.members, judged(c.members).CheckMX(c.host) == nil, c.want)
	}
	ErrorContains(t, judged(listed, `"mail": {"mx": ["other.test"]}`).CheckMX("mx.example.test"), "only the mail hosts other.test")
}

func smimeCertificate(key *rsa.PrivateKey, edit func(*x509.Certificate)) string {
	template := &x509.Certificate{NotBefore: time.Now().Add(-time.Hour), NotAfter: time.Now().Add(time.Hour), KeyUsage: x509.KeyUsageKeyEncipherment}
	edit(template)
	return fmt.Sprintf(`"smime": %q`, b64(Must(x509.CreateCertificate(rand.Reader, template, template, key.Public(), key))))
}

func TestOnlyUsableKeysAreGiven(t *testing.T) {
	f := newFixture(t)
	rsaKey := Must(rsa.GenerateKey(rand.Reader, 2048))
	expiredPGP := fmt.Sprintf(`"openpgp": %q`, b64(Must(sandbox.NewOpenPGPKey("a@example.test", time.Minute)).Public()))
	goodSMIME := smimeCertificate(rsaKey, func(*x509.Certificate) {})
	for keys, want := range map[string]string{
		goodSMIME:                     "",
		expiredPGP + ", " + goodSMIME: "",
		expiredPGP:                    "OpenPGP key: it is revoked, expired",
		smimeCertificate(rsaKey, func(c *x509.Certificate) { c.NotAfter = time.Now().Add(-time.Minute) }):                      "valid only",
		smimeCertificate(rsaKey, func(c *x509.Certificate) { c.KeyUsage = x509.KeyUsageDigitalSignature }):                     "key usage",
		smimeCertificate(rsaKey, func(c *x509.Certificate) { c.ExtKeyUsage = []x509.ExtKeyUsage{x509.ExtKeyUsageServerAuth} }): "key usage",
		fmt.Sprintf(`"smime": %q`, b64(Must(sandbox.NewIdentity("ec.test", nil)).Certificate.Raw)):                             "only RSA",
	} {
		result := f.expect("example.test."+f.PublishRules("example.test", `"mail": {"recipients": {"*": {`+keys+`}}}`), "verified")
		found, err := f.checker.MailKeys(t.Context(), result, "alice", policy.OriginMail)
		if want != "" {
			ErrorContains(t, err, want)
			continue
		}
		NoError(t, err)
		Equal(t, "only the certificate", found[0].OpenPGP == nil && found[0].SMIME.NotAfter.Equal(found[0].Expires), true)
	}
}

func TestAKeyGivenByNameIsFetchedAndVerified(t *testing.T) {
	f := newFixture(t)
	key := publicBytes(newOpenPGPKey(0))
	hashName := Must(ni.Sum(ni.SHA256, key))
	NoError(t, f.AddDomain("keys.test"))
	for domain, uri := range map[string]string{
		"example.test": hashName.String(),
		"keys.test":    fmt.Sprintf("ni://policy.keys.test:%d%s", f.WebPort, hashName.String()[len("ni://"):]),
	} {
		f.restart()
		result := f.expect("example.test."+f.PublishRules("example.test", `"mail": {"recipients": {"*": {"openpgp": "`+uri+`"}}}`), "verified")
		fetch := func() ([]policy.MailKey, error) {
			return f.checker.MailKeys(t.Context(), result, "alice", policy.OriginMail)
		}
		file := filepath.Join(f.WebRoot, "policy."+domain, hashName.WellKnownPath())
		NoError(t, os.MkdirAll(filepath.Dir(file), 0o700))

		NoError(t, os.WriteFile(file, publicBytes(newOpenPGPKey(0)), 0o600))
		_, err := fetch()
		ErrorContains(t, err, "does not match")

		NoError(t, os.WriteFile(file, key, 0o600))
		Equal(t, "key", string(Must(fetch())[0].OpenPGP), string(key))
		NoError(t, os.Remove(file))
		Equal(t, "remembered", string(Must(fetch())[0].OpenPGP), string(key))
	}
}
