package policy_test

import (
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"net"
	"testing"
	"time"

	"github.com/strongname/strongname/internal/sandbox"
	. "github.com/strongname/strongname/internal/testkit"
	"github.com/strongname/strongname/policy"
)

func handshake(t *testing.T, result policy.Result, server *tls.Config) error {
	t.Helper()
	listener := Must(tls.Listen("tcp", "127.0.0.1:0", server))
	defer listener.Close()
	go func() {
		if conn, err := listener.Accept(); err == nil {
			_, _ = conn.Read(make([]byte, 1))
			_ = conn.Close()
		}
	}()
	conn := Must(net.Dial("tcp", listener.Addr().String()))
	defer conn.Close()
	return tls.Client(conn, Must(result.TLSConfig("mx.example.test"))).Handshake()
}

func judged(members ...string) policy.Result {
	var documents [][]byte
	for _, m := range members {
		documents = append(documents, Rules("example.test", m))
	}
	return policy.Judge(policy.TypeRules, "example.test", time.Now(), documents...)
}

func TestTLSIsHeldToThePolicy(t *testing.T) {
	root, otherRoot := Must(sandbox.NewIdentity("Root", nil)), Must(sandbox.NewIdentity("Root", nil))
	issue := func(issuer *sandbox.Identity, edits ...func(*x509.Certificate)) *sandbox.Identity {
		return Must(sandbox.NewIdentity("mx.example.test", issuer, edits...))
	}
	expire := func(c *x509.Certificate) { c.NotAfter = time.Now().Add(-time.Minute) }
	middle := issue(root, func(c *x509.Certificate) { c.IsCA, c.KeyUsage = true, x509.KeyUsageCertSign })
	good, expired, imposter := issue(root), issue(root, expire), issue(nil)
	pinOf := func(i *sandbox.Identity) string { return fmt.Sprintf(`"tls": {"pins": [%q]}`, i.Pin()) }
	underRoot := fmt.Sprintf(`"tls": {"roots": [%q]}`, b64(root.Certificate.Raw))
	either := fmt.Sprintf(`"tls": {"pins": [%q], "roots": [%q]}`, imposter.Pin(), b64(root.Certificate.Raw))

	for name, c := range map[string]struct {
		result policy.Result
		chain  tls.Certificate
		want   string
	}{
		"pinned":                        {judged(pinOf(good)), good.TLS(), ""},
		"pinned, whatever its dates":    {judged(pinOf(expired)), expired.TLS(), ""},
		"another key":                   {judged(pinOf(good)), imposter.TLS(), imposter.Pin() + " is not pinned"},
		"the pinned key, merely listed": {judged(pinOf(good)), imposter.TLS(good), "is not pinned"},
		"its issuer is pinned":          {judged(pinOf(root)), good.TLS(root), "is not pinned"},
		"under the root":                {judged(underRoot), good.TLS(), ""},
		"through an intermediate":       {judged(underRoot), issue(middle).TLS(middle), ""},
		"under a root of the same name": {judged(underRoot), issue(otherRoot).TLS(otherRoot, root), "unknown authority"},
		"issued by a mere server":       {judged(underRoot), issue(good).TLS(good), "unknown authority"},
		"another name":                  {judged(underRoot), Must(sandbox.NewIdentity("www.example.test", root)).TLS(), "not mx.example.test"},
		"expired":                       {judged(underRoot), expired.TLS(), "expired"},
		"for clients only":              {judged(underRoot), issue(root, func(c *x509.Certificate) { c.ExtKeyUsage = []x509.ExtKeyUsage{x509.ExtKeyUsageClientAuth} }).TLS(), "key usage"},
		"not for signatures":            {judged(underRoot), issue(root, func(c *x509.Certificate) { c.KeyUsage = x509.KeyUsageKeyAgreement }).TLS(), "key usage"},
		"a pin or a root: the pin":      {judged(either), imposter.TLS(), ""},
		"a pin or a root: the root":     {judged(either), good.TLS(), ""},
		"two policies, both met":        {judged(pinOf(good), underRoot), good.TLS(), ""},
		"two policies, one met":         {judged(pinOf(imposter), underRoot), imposter.TLS(), "unknown authority"},
		"public CAs":                    {judged(`"tls": {}`), good.TLS(root), "x509"},
		"no TLS rule":                   {judged(""), good.TLS(root), "x509"},
	} {
		t.Run(name, func(t *testing.T) {
			if err := handshake(t, c.result, sandbox.Presenting(c.chain)); c.want == "" {
				NoError(t, err)
			} else {
				ErrorContains(t, err, c.want)
			}
		})
	}

	old := &tls.Config{Certificates: []tls.Certificate{good.TLS()}, MaxVersion: tls.VersionTLS12} //nolint:gosec // an old server
	NoError(t, handshake(t, judged(pinOf(good)), old))
	ErrorContains(t, handshake(t, judged(fmt.Sprintf(`"tls": {"min_version": "1.3", "pins": [%q]}`, good.Pin())), old), "protocol version")

	stale := judged(pinOf(good))
	stale.Expires = time.Now()
	ErrorContains(t, handshake(t, stale, old), "has expired")

	_, err := judged(`"unknown": 1`).TLSConfig("mx.example.test")
	ErrorContains(t, err, "invalid, not verified")
}
