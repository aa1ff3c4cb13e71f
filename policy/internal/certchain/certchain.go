// Package certchain checks the certificates that a TLS server presents against
// a set of roots.
package certchain

import (
	"crypto/x509"
	"errors"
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
