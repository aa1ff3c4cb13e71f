package policy_test

import (
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"testing"

	"github.com/strongname/strongname/internal/sandbox"
	. "github.com/strongname/strongname/internal/testkit"
)

func TestTLSConfigTakesAPublicCAsWordOnlyForThePolicysHosts(t *testing.T) {
	root := Must(sandbox.NewIdentity("root", nil))
	result := judged(fmt.Sprintf(`"tls": {"roots": [%q]}, "mail": {"mx": ["listed.test"]}`, b64(root.Certificate.Raw)))
	for host, want := range map[string]bool{"www.example.test": true, "WWW.Example.test.": true, "listed.test": true, "other.test": false} {
		leaf := Must(sandbox.NewIdentity(host, root, sandbox.DomainValidated, func(c *x509.Certificate) {
			c.DNSNames = []string{"www.example.test", "listed.test", "other.test"}
		}))
		err := Must(result.TLSConfig(host)).VerifyConnection(tls.ConnectionState{Version: tls.VersionTLS13, PeerCertificates: []*x509.Certificate{leaf.Certificate}})
		Equal(t, fmt.Sprint(host, ": ", err), err == nil, want)
	}
}
