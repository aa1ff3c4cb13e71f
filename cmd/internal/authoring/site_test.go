package authoring

import (
	"bytes"
	"crypto/x509"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/strongname/strongname/internal/sandbox"
	. "github.com/strongname/strongname/internal/testkit"
	"github.com/strongname/strongname/internal/testkit/authkit"
	"github.com/strongname/strongname/udf"
	"github.com/strongname/strongname/udf/locator"
)

func TestPublishRefusesWhatWouldBreakTheName(t *testing.T) {
	root, a := t.TempDir(), authkit.NewAuthority()
	bare, second := Must(Recognise(a.Document(), udf.SHA2)), signedAuthority(a, NumberedRules("example.test", 2, time.Hour))
	_, err := Publish(root, bare)
	ErrorContains(t, err, "needs signed rules")
	paths := Must(Publish(root, second))
	for cause, rules := range map[string][]byte{
		"serial 1, and 2 has been seen": NumberedRules("example.test", 1, time.Hour),
		"under serial 2":                NumberedRules("example.test", 2, 2*time.Hour),
		"it expired":                    NumberedRules("example.test", 3, -time.Hour),
	} {
		_, err := Publish(root, signedAuthority(a, rules))
		ErrorContains(t, err, cause)
	}
	Must(Publish(root, bare))
	for _, path := range paths {
		Equal(t, "the update", string(Must(os.ReadFile(path+".current"))), string(second.Update()))
	}
}

func TestNamesUnderTheOtherHashGetNewRulesToo(t *testing.T) {
	root, a := t.TempDir(), authkit.NewAuthority()
	sha3 := Must(Must(Recognise(a.Document(), udf.SHA3)).WithUpdate(a.Sign(NumberedRules("example.test", 1, time.Hour), 0, 1)))
	paths, second := Must(Publish(root, sha3)), signedAuthority(a, NumberedRules("example.test", 2, time.Hour))
	Must(Publish(root, second))
	Equal(t, "the update", string(Must(os.ReadFile(paths[0]+".current"))), string(second.Update()))
}

func TestSecretsAreNotPublishedByName(t *testing.T) {
	der := Must(x509.MarshalPKCS8PrivateKey(Must(sandbox.NewIdentity("a.test", nil)).Key))
	var ring bytes.Buffer
	NoError(t, Must(sandbox.NewOpenPGPKey("a@example.test", 0)).SerializePrivateWithoutSigning(&ring, nil))
	for _, secret := range [][]byte{der, asPEM("ENCRYPTED PRIVATE KEY", []byte("x")), ring.Bytes(), []byte("ZAAA-GAAB-AIBQ-IBIG-A4EA-SCQL-BQGQ-4DY\n")} {
		_, err := PublishNamed(t.TempDir(), secret)
		ErrorContains(t, err, "is not published")
	}
}

func TestThePublisherServesWhatWasPublishedAndNothingElse(t *testing.T) {
	dir, rules := t.TempDir(), Rules("example.test", "")
	root := filepath.Join(dir, "root")
	Must(Publish(root, Must(Recognise(rules, udf.SHA2))))
	named := Must(PublishNamed(root, []byte("a key")))
	for _, private := range []string{"secret", "root/secret", "root/.well-known/secret", "root" + locator.WellKnownPath + "/.new-1", "root" + locator.WellKnownPath + "/sub/secret"} {
		NoError(t, ReplaceFile(filepath.Join(dir, private), []byte("private")))
	}
	_ = os.Symlink(filepath.Join(dir, "secret"), filepath.Join(root, locator.WellKnownPath, "link")) // Windows may refuse
	opened := Must(os.OpenRoot(root))
	defer opened.Close()
	get := func(path string) *httptest.ResponseRecorder {
		reply := httptest.NewRecorder()
		Publisher(opened).ServeHTTP(reply, httptest.NewRequest(http.MethodGet, path, nil))
		return reply
	}

	Equal(t, "by hash", get(named.WellKnownPath()).Body.String(), "a key")
	for _, bits := range []int{200, 220, 240} {
		identifier := Must(locator.Identifier(Fingerprint(rules, bits), locator.IdentifierType)).String()
		for _, path := range []string{locator.WellKnownPath, "/.well-known/mmm-udf"} {
			Equal(t, path, get(path+"/"+identifier).Body.String(), string(rules))
		}
	}
	for _, path := range strings.Fields(`/secret ~/ ~/sub ~/sub%2Fsecret ~/link ~/.new-1 ~/..%2F..%2Fsecret ~/..%5C..%5Csecret /.well-known/ni/%2E%2E/secret /.well-known/ni/sha-256/`) {
		Equal(t, path, get(strings.Replace(path, "~", locator.WellKnownPath, 1)).Code, http.StatusNotFound)
	}
}
