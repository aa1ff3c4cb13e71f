// Package dane holds a mail host's certificates to its TLSA records (RFC 7672).
// Give [NewVerifier] records that have validated, and call [Verifier.Verify] in each handshake.
package dane

import (
	"bytes"
	"crypto"
	"crypto/ecdsa"
	"crypto/ed25519"
	"crypto/rsa"
	"crypto/sha256"
	"crypto/sha512"
	"crypto/x509"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/strongname/strongname/policy/internal/certchain"
)

// The values of RFC 6698 that SMTP uses (RFC 7672 section 3.1).
const (
	usageTrustAnchor, usageEndEntity     = 2, 3
	selectCertificate, selectKey         = 0, 1
	matchWhole, matchSHA256, matchSHA512 = 0, 1, 2
)

// Each certificate that a bare key is tried against costs a signature check, and the server chooses
// how many it shows.
const maxBareKeyDepth = 8

type tlsaRecord struct {
	usage, selector, matching uint8
	data                      []byte
}

func parseTLSA(data []byte) (r tlsaRecord, usable bool) {
	if len(data) < 4 {
		return r, false
	}
	r = tlsaRecord{data[0], data[1], data[2], data[3:]}
	fits := r.matching == matchWhole || r.matching == matchSHA256 && len(r.data) == sha256.Size || r.matching == matchSHA512 && len(r.data) == sha512.Size
	return r, fits && (r.usage == usageTrustAnchor || r.usage == usageEndEntity) && r.selector <= selectKey
}

// usableTLSA keeps only the stronger digest for each usage and selector (RFC 7671 section 9).
// The order is fixed, since a session is reused only under equal records.
func usableTLSA(records [][]byte) []tlsaRecord {
	var usable []tlsaRecord
	hasSHA512 := map[[2]uint8]bool{}
	for _, data := range slices.SortedFunc(slices.Values(records), bytes.Compare) {
		if r, ok := parseTLSA(data); ok {
			usable = append(usable, r)
			hasSHA512[[2]uint8{r.usage, r.selector}] = r.matching == matchSHA512 // those sort last
		}
	}
	return slices.DeleteFunc(usable, func(r tlsaRecord) bool { return r.matching == matchSHA256 && hasSHA512[[2]uint8{r.usage, r.selector}] })
}

func (r tlsaRecord) matches(certificate *x509.Certificate) bool {
	selected := certificate.Raw
	if r.selector == selectKey {
		selected = certificate.RawSubjectPublicKeyInfo
	}
	switch r.matching {
	case matchSHA256:
		return sha256.Sum256(selected) == [sha256.Size]byte(r.data)
	case matchSHA512:
		return sha512.Sum512(selected) == [sha512.Size]byte(r.data)
	default:
		return bytes.Equal(selected, r.data)
	}
}

// roots returns the trust anchors that a record names. A whole one need not be among those presented.
func (r tlsaRecord) roots(presented []*x509.Certificate) (roots []*x509.Certificate) {
	switch {
	case r.matching != matchWhole:
		return slices.DeleteFunc(slices.Clone(presented[1:]), func(c *x509.Certificate) bool { return !r.matches(c) })
	case r.selector == selectCertificate:
		if root, err := x509.ParseCertificate(r.data); err == nil {
			roots = append(roots, root)
		}
	default:
		key, err := x509.ParsePKIXPublicKey(r.data)
		if err != nil {
			return nil
		}
		// Verify wants a certificate, so the key stands in for each issuer in turn.
		for _, c := range presented[:min(len(presented), maxBareKeyDepth)] {
			roots = append(roots, &x509.Certificate{
				Raw: slices.Concat(r.data, c.RawIssuer), RawSubject: c.RawIssuer, RawSubjectPublicKeyInfo: r.data,
				PublicKey: key, PublicKeyAlgorithm: algorithmOf(key), NotAfter: presented[0].NotAfter,
			})
		}
	}
	return roots
}

// A Verifier holds what one host's TLSA records demand. With no usable record it asks
// only that there is TLS (RFC 7672 section 2.2).
type Verifier struct {
	records []tlsaRecord
	names   []string
}

// NewVerifier takes the RDATA of each record, and the names that a certificate may bear.
func NewVerifier(records [][]byte, names []string) Verifier {
	return Verifier{usableTLSA(records), names}
}

// Authenticates reports whether any record is usable.
func (v Verifier) Authenticates() bool { return len(v.records) > 0 }

// String is the same for two Verifiers only if they accept the same certificates.
func (v Verifier) String() string { return fmt.Sprintf("%q %x", v.names, v.records) }

// Verify takes the certificates in the order in which the host presented them.
func (v Verifier) Verify(presented []*x509.Certificate) error {
	if len(v.records) == 0 {
		return nil
	}
	if len(presented) == 0 {
		return errors.New("it has no certificate")
	}
	var roots []*x509.Certificate
	for _, r := range v.records {
		if r.usage == usageTrustAnchor {
			roots = append(roots, r.roots(presented)...)
		} else if r.matches(presented[0]) { // names and dates do not matter (RFC 7672 section 3.1.1)
			return nil
		}
	}
	if len(roots) == 0 {
		return errors.New("its certificate matches none of its TLSA records")
	}
	chains, err := certchain.Verify(presented, roots, "")
	if err != nil {
		return fmt.Errorf("under its TLSA records: %w", err)
	}
	// RFC 7672 section 3.2.3 still reads the common name, which Verify holds to no name constraint.
	leaf := *presented[0]
	if len(leaf.DNSNames) == 0 && !slices.ContainsFunc(chains[0], constrainsNames) {
		leaf.DNSNames = []string{leaf.Subject.CommonName}
	}
	if !slices.ContainsFunc(v.names, func(name string) bool { return leaf.VerifyHostname(name) == nil }) {
		return fmt.Errorf("its certificate is for none of %s", strings.Join(v.names, ", "))
	}
	return nil
}

func constrainsNames(c *x509.Certificate) bool {
	return len(c.PermittedDNSDomains)+len(c.ExcludedDNSDomains) > 0
}

func algorithmOf(key crypto.PublicKey) x509.PublicKeyAlgorithm {
	switch key.(type) {
	case *rsa.PublicKey:
		return x509.RSA
	case *ecdsa.PublicKey:
		return x509.ECDSA
	case ed25519.PublicKey:
		return x509.Ed25519
	default:
		return x509.UnknownPublicKeyAlgorithm
	}
}
