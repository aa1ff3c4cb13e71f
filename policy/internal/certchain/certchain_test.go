package certchain

import (
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/asn1"
	"testing"

	"github.com/strongname/strongname/internal/sandbox"
	. "github.com/strongname/strongname/internal/testkit"
)

func TestAPublicCAIsKnownByWhatItSigned(t *testing.T) {
	type edit = func(*x509.Certificate)
	unmarked := func(*x509.Certificate) {}
	under := func(oid string) edit {
		return func(c *x509.Certificate) {
			c.Policies = []x509.OID{Must(x509.ParseOID("1.2.3")), Must(x509.ParseOID(oid))}
		}
	}
	logged := func(c *x509.Certificate) {
		c.ExtraExtensions = []pkix.Extension{{Id: asn1.ObjectIdentifier{1, 3, 6, 1, 4, 1, 11129, 2, 4, 2}, Value: []byte{4, 0}}}
	}
	root := Must(sandbox.NewIdentity("root", nil))
	for name, c := range map[string]struct {
		issuer, leaf edit
		want         bool
	}{
		"domain validated":       {unmarked, under("2.23.140.1.2.1"), true},
		"organization validated": {unmarked, under("2.23.140.1.2.2"), true},
		"individual validated":   {unmarked, under("2.23.140.1.2.3"), true},
		"extended validation":    {unmarked, under("2.23.140.1.1"), true},
		"only logged":            {unmarked, logged, true},
		"only its issuer":        {under("2.23.140.1.2.1"), unmarked, true},
		"no marks":               {unmarked, unmarked, false},
		"any policy":             {under("2.5.29.32.0"), unmarked, false},
		"a neighbouring arc":     {unmarked, under("2.23.140.10.1"), false},
	} {
		issuer := Must(sandbox.NewIdentity("issuer", root, c.issuer, func(c *x509.Certificate) { c.IsCA, c.KeyUsage = true, x509.KeyUsageCertSign }))
		leaf := Must(sandbox.NewIdentity("mx.test", issuer, c.leaf))
		chains := Must(Verify([]*x509.Certificate{leaf.Certificate, issuer.Certificate}, []*x509.Certificate{root.Certificate}, "mx.test"))
		Equal(t, name, IsFromPublicCA(chains[0]), c.want)
	}
}
