package policy_test

import (
	"crypto/sha256"
	"crypto/sha512"
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"testing"
	"time"

	"github.com/strongname/strongname/internal/sandbox"
	. "github.com/strongname/strongname/internal/testkit"
)

func TestTLSARecordsAreReadAsRFC7672Says(t *testing.T) {
	type chain = []*sandbox.Identity
	issue := func(host string, by *sandbox.Identity, edits ...func(*x509.Certificate)) *sandbox.Identity {
		return Must(sandbox.NewIdentity(host, by, edits...))
	}
	expired := func(c *x509.Certificate) { c.NotAfter = time.Now().Add(-time.Minute) }
	noSAN := func(c *x509.Certificate) { c.DNSNames = nil }
	root, other := issue("root", nil), issue("mx.bank.test", nil)
	middle := issue("middle", root, func(c *x509.Certificate) { c.IsCA, c.KeyUsage = true, x509.KeyUsageCertSign })
	narrow := issue("narrow", root, noSAN, func(c *x509.Certificate) {
		c.IsCA, c.KeyUsage, c.PermittedDNSDomains = true, x509.KeyUsageCertSign, []string{"other.test"}
	})
	leaf, stale := issue("*.bank.test", root), issue("elsewhere.test", nil, expired)
	bareKey := fmt.Sprintf("2 1 0 %x", root.PublicKey())
	const accepted, unauthenticated, noMatch = "accepted", "unauthenticated", "matches none"

	f := newFixture(t)
	result := f.check("bank.test." + f.PublishRules("bank.test", f.Sign("bank.test").AnchorRule()))
	f.Host("mx.bank.test", "A 127.0.0.1")
	for port, c := range []struct {
		records   []string
		presented chain
		want      string
	}{
		{[]string{leaf.TLSA(3)}, chain{leaf}, accepted},
		{[]string{other.TLSA(3), leaf.TLSA(3)}, chain{leaf}, accepted},
		{[]string{fmt.Sprintf("3 0 1 %x", sha256.Sum256(leaf.Certificate.Raw))}, chain{leaf}, accepted},
		{[]string{fmt.Sprintf("3 1 2 %x", sha512.Sum512(leaf.PublicKey()))}, chain{leaf}, accepted},
		{[]string{fmt.Sprintf("3 1 0 %x", leaf.PublicKey())}, chain{leaf}, accepted},
		{[]string{stale.TLSA(3)}, chain{stale}, accepted},
		{[]string{leaf.TLSA(3)}, chain{other, leaf}, noMatch},
		{[]string{leaf.TLSA(3), fmt.Sprintf("3 1 2 %x", sha512.Sum512(other.PublicKey()))}, chain{leaf}, noMatch},

		{[]string{root.TLSA(2)}, chain{leaf, root}, accepted},
		{[]string{middle.TLSA(2)}, chain{issue("mx.bank.test", middle), middle}, accepted},
		{[]string{root.TLSA(2)}, chain{issue("bank.test", middle), root, middle}, accepted},
		{[]string{root.TLSA(2)}, chain{issue("mx.bank.test", root, noSAN), root}, accepted},
		{[]string{fmt.Sprintf("2 0 0 %x", root.Certificate.Raw)}, chain{leaf}, accepted},
		{[]string{bareKey}, chain{issue("mx.bank.test", middle), middle}, accepted},
		{[]string{bareKey}, chain{other, root}, "unknown authority"},
		{[]string{root.TLSA(2)}, chain{leaf}, noMatch},
		{[]string{root.TLSA(2)}, chain{other, root}, "unknown authority"},
		{[]string{root.TLSA(2)}, chain{issue("mx.bank.test", leaf), leaf, root}, "x509"},
		{[]string{root.TLSA(2)}, chain{issue("mx.other.test", root), root}, "for none of"},
		{[]string{root.TLSA(2)}, chain{issue("mx.bank.test", narrow, noSAN), narrow, root}, "for none of"},
		{[]string{root.TLSA(2)}, chain{issue("mx.bank.test", root, expired), root}, "expired"},

		{[]string{leaf.TLSA(1), root.TLSA(0), "3 1 1 abcd", "3 1 9 abcd", "3 2 0 abcd"}, chain{other}, unauthenticated},
		{[]string{other.TLSA(1), leaf.TLSA(3)}, chain{other}, noMatch},
	} {
		for _, record := range c.records {
			NoError(t, f.Zone.Add(fmt.Sprintf("_%d._tcp.mx.bank.test. TLSA %s", port, record)))
		}
		demand := Must(f.checker.MailTLS(t.Context(), result, "mx.bank.test", uint16(port)))
		var state tls.ConnectionState
		for _, identity := range c.presented {
			state.PeerCertificates = append(state.PeerCertificates, identity.Certificate)
		}
		got := map[bool]string{true: accepted, false: unauthenticated}[demand.Authenticated]
		if err := demand.Config.VerifyConnection(state); err != nil {
			got = err.Error()
		}
		Contains(t, fmt.Sprintf("case %d: %s", port, got), c.want)
	}
}

func TestTLSARecordsAreSoughtAtTheEndOfAnAliasFirst(t *testing.T) {
	f := newFixture(t)
	result := f.check("bank.test." + f.PublishRules("bank.test", f.Sign("bank.test").AnchorRule()))
	tlsa := "TLSA " + Must(sandbox.NewIdentity("mx", nil)).TLSA(3)
	f.Host("mx.bank.test", "CNAME real.bank.test.")
	f.Host("real.bank.test", "A 127.0.0.1")
	NoError(t, f.Zone.Add("_1._tcp.mx.bank.test. "+tlsa, "_1._tcp.real.bank.test. CNAME shared.bank.test.", "shared.bank.test. "+tlsa, "_2._tcp.mx.bank.test. "+tlsa))
	for port, want := range map[uint16]string{1: "real.bank.test", 2: "mx.bank.test"} {
		Equal(t, "server name", Must(f.checker.MailTLS(t.Context(), result, "MX.bank.test.", port)).Config.ServerName, want)
	}
}
