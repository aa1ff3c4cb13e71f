// Package certchain checks the certificates that a TLS server presents against
// a set of roots. Call [Verify], and then perhaps [IsFromPublicCA] on its chains.
package certchain

import (
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/asn1"
	"errors"
	"slices"
	"strings"
)

// Verify returns the chains from the first certificate to the roots, or to
// this system's if there are none. With an empty host it checks no name.
func Verify(presented, roots []*x509.Certificate, host string) ([][]*x509.Certificate, error) {
	leaf := presented[0]
	options := x509.VerifyOptions{DNSName: host, Intermediates: poolOf(presented[1:])}
	if len(roots) > 0 {
		options.Roots = poolOf(roots)
	}
	chains, err := leaf.Verify(options)
	if err != nil {
		return nil, err
	}
	// The library checks only the extended key usage.
	if leaf.KeyUsage != 0 && leaf.KeyUsage&x509.KeyUsageDigitalSignature == 0 {
		return nil, errors.New("its certificate's key usage does not allow signatures")
	}
	return chains, nil
}

func poolOf(certificates []*x509.Certificate) *x509.CertPool {
	pool := x509.NewCertPool()
	for _, certificate := range certificates {
		pool.AddCert(certificate)
	}
	return pool
}

// The CA/Browser Forum's Baseline Requirements (section 7.1.2.7.9) put one of
// its policy identifiers in every server certificate of a public CA.
const forumPolicies = "2.23.140.1."

// Most also hold the timestamps of Certificate Transparency (RFC 6962 section 3.3).
var oidTimestamps = asn1.ObjectIdentifier{1, 3, 6, 1, 4, 1, 11129, 2, 4, 2}

// IsFromPublicCA reports whether a verified chain is of the kind that anyone can
// get for a host of their own. It goes by what the CA signed, which the server
// cannot change, and not by a trust store, which differs between machines.
func IsFromPublicCA(chain []*x509.Certificate) bool {
	if len(chain) == 1 {
		return false // the server's own certificate is the root, so no CA's word was taken
	}
	return slices.ContainsFunc(chain, func(c *x509.Certificate) bool {
		return slices.ContainsFunc(c.Policies, func(id x509.OID) bool { return strings.HasPrefix(id.String(), forumPolicies) }) ||
			slices.ContainsFunc(c.Extensions, func(e pkix.Extension) bool { return e.Id.Equal(oidTimestamps) })
	})
}
