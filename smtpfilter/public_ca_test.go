package smtpfilter

import (
	"crypto/x509"
	"encoding/base64"
	"fmt"
	"testing"

	"github.com/emersion/go-smtp"

	"github.com/strongname/strongname/internal/sandbox"
	. "github.com/strongname/strongname/internal/testkit"
	"github.com/strongname/strongname/policy"
)

func rootsOf(root *sandbox.Identity) string {
	return fmt.Sprintf(`"roots": [%q]`, base64.StdEncoding.EncodeToString(root.Certificate.Raw))
}

func (f *fixture) hostPresenting(name string, leaf *sandbox.Identity, issuers ...*sandbox.Identity) MailHost {
	return f.anotherHost(name, func(s *smtp.Server) { s.TLSConfig = sandbox.Presenting(leaf.TLS(issuers...)) })
}

// No trust store has these roots.
func TestAForgedMXGetsNoMailOnAPublicCAsWord(t *testing.T) {
	f := newFixture(t)
	isCA := func(c *x509.Certificate) { c.IsCA, c.KeyUsage = true, x509.KeyUsageCertSign }
	root := Must(sandbox.NewIdentity("root", nil))
	middle := Must(sandbox.NewIdentity("middle", root, isCA))
	issuing := Must(sandbox.NewIdentity("issuing", middle, isCA))
	leaf := Must(sandbox.NewIdentity("mx.provider.test", issuing, sandbox.DomainValidated))
	host := f.hostPresenting("mx.provider.test", leaf, issuing, middle)

	for i, named := range []*sandbox.Identity{root, middle, issuing} {
		domain := fmt.Sprintf("d%d.test", i)
		f.expect("a@"+f.domain(domain, `"tls": {`+rootsOf(named)+`}`, host.Name), "451 4.7.5", "must be listed")
		f.expect("a@"+domain+"."+f.Publish(domain, string(policy.TypeCertificate), named.Certificate.Raw), "451 4.7.5", "must be listed")
	}
	rule := `"tls": {` + rootsOf(root) + `}`
	f.expect("a@"+f.domain("pinned.test", fmt.Sprintf(`"tls": {"pins": [%q], %s}`, f.mx.Pin(), rootsOf(root)), host.Name), "451 4.7.5", "must be listed")
	for _, added := range []string{`"mail": {"mx": ["mx.provider.test"]}`, `"dns": {"records": ["d0.test. MX 1 mx.provider.test."]}`} {
		f.expect("a@"+f.PublishRules("d0.test", added)+"."+f.domain("d0.test", rule), "451 4.7.5", "must be listed")
	}
	Equal(t, "MAIL commands", len(host.Senders()), 0)

	f.expect("a@"+f.domain("provider.test", rule, host.Name), "250 ")
	f.expect("a@"+f.domain("listed.test", rule+`, "mail": {"mx": ["*.provider.test"]}`, host.Name), "250 ")
	f.expect("a@"+f.domain("own.test", rule+`, "dns": {"records": ["own.test. MX 1 mx.provider.test."]}`), "250 ")
	f.expect("a@"+f.domain("signed.test", rule+", "+f.Sign("signed.test").AnchorRule(), host.Name), "250 ")
	f.expect("a@"+f.domain("both.test", fmt.Sprintf(`"tls": {"pins": [%q], %s}`, leaf.Pin(), rootsOf(root)), host.Name), "250 ")
	f.expect("a@"+f.domain("leaf.test", `"tls": {`+rootsOf(leaf)+`}`, host.Name), "250 ")
}

func TestAPrivateRootVouchesForAnyHost(t *testing.T) {
	f, root := newFixture(t), Must(sandbox.NewIdentity("root", nil))
	host := f.hostPresenting("mx.provider.test", Must(sandbox.NewIdentity("mx.provider.test", root)))
	f.expect("a@"+f.domain("example.test", `"tls": {`+rootsOf(root)+`}`, host.Name), "250 ")
}

func TestASessionWithAHostThatOneNameOwnsIsNotLentToAnother(t *testing.T) {
	f, root := newFixture(t), Must(sandbox.NewIdentity("root", nil))
	host := f.hostPresenting("mx.provider.test", Must(sandbox.NewIdentity("mx.provider.test", root, sandbox.DomainValidated)))
	for _, c := range [][2]string{{"provider.test", "250 "}, {"forged.test", "451 4.7.5"}} {
		label := f.Publish(c[0], string(policy.TypeCertificate), root.Certificate.Raw)
		f.Host(c[0], "MX 10 mx.provider.test.")
		f.expect("a@"+c[0]+"."+label, c[1])
	}
	Equal(t, "MAIL commands", len(host.Senders()), 1)
}
