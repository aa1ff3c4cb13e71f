package policy

import (
	"crypto/rsa"
	"crypto/tls"
	"crypto/x509"
	"encoding/asn1"
	"errors"
	"fmt"

	"github.com/strongname/strongname/udf/ni"
)

const minRSABits = 2048

// tlsRules with neither pins nor roots stand for the public CAs.
type tlsRules struct {
	minVersion uint16
	pins       []ni.Name
	roots      []*x509.Certificate
}

func (t *tlsRules) usesPublicCAs() bool { return len(t.pins) == 0 && len(t.roots) == 0 }

func parseCertificateDocument(der []byte) (rules, error) {
	root, err := parseCertificate(der)
	if err != nil {
		return rules{}, err
	}
	if root.NotAfter.IsZero() {
		return rules{}, errors.New("the certificate has no usable end date")
	}
	return rules{
		notBefore: root.NotBefore,
		notAfter:  root.NotAfter,
		tls:       &tlsRules{minVersion: tls.VersionTLS12, roots: []*x509.Certificate{root}},
	}, nil
}

func parsePublicKeyDocument(der []byte) (rules, error) {
	if err := checkPublicKey(der); err != nil {
		return rules{}, err
	}
	pin, err := ni.Sum(ni.SHA256, der)
	return rules{tls: &tlsRules{minVersion: tls.VersionTLS12, pins: []ni.Name{pin}}}, err
}

func parseCertificate(der []byte) (*x509.Certificate, error) {
	certificate, err := x509.ParseCertificate(der)
	if err != nil {
		return nil, fmt.Errorf("not a DER certificate: %w", err)
	}
	return certificate, checkPublicKey(certificate.RawSubjectPublicKeyInfo)
}

func checkPublicKey(der []byte) error {
	key, err := x509.ParsePKIXPublicKey(der)
	if _, garbled := errors.AsType[asn1.StructuralError](err); garbled {
		return errors.New("not a DER public key") // the library's text is a dump of its own state
	}
	if err != nil {
		return fmt.Errorf("not a DER public key: %w", err)
	}
	if key, ok := key.(*rsa.PublicKey); ok && key.N.BitLen() < minRSABits {
		return fmt.Errorf("the RSA key has %d bits and the least is %d", key.N.BitLen(), minRSABits)
	}
	return nil
}

type tlsJSON struct {
	MinVersion *string  `json:"min_version"`
	Pins       []string `json:"pins"`
	Roots      []string `json:"roots"`
}

func (j *tlsJSON) parse() (*tlsRules, error) {
	if j == nil {
		return nil, nil //nolint:nilnil // no "tls" key, no TLS rules
	}
	t := &tlsRules{}
	switch {
	case j.MinVersion == nil || *j.MinVersion == "1.2":
		t.minVersion = tls.VersionTLS12
	case *j.MinVersion == "1.3":
		t.minVersion = tls.VersionTLS13
	default:
		return nil, fmt.Errorf(`tls.min_version must be "1.2" or "1.3", not %q`, *j.MinVersion)
	}
	if len(j.Pins)+len(j.Roots) > maxListLength {
		return nil, fmt.Errorf("tls has more than %d pins and roots", maxListLength)
	}
	var err error
	if t.pins, err = parseEach("tls.pins", j.Pins, parseFullHashName); err != nil {
		return nil, err
	}
	if t.roots, err = parseEach("tls.roots", j.Roots, fromBase64(parseCertificate)); err != nil {
		return nil, err
	}
	// A script that lost its pins must not turn into trust in every public CA.
	if t.usesPublicCAs() && (j.Pins != nil || j.Roots != nil) {
		return nil, errors.New("tls lists no pin and no root; leave both keys out to trust the public CAs")
	}
	return t, nil
}

func parseFullHashName(text string) (ni.Name, error) {
	hashName, err := ni.Parse(text)
	if err == nil && hashName.Algorithm().Truncated() {
		err = fmt.Errorf("%s is a truncated hash", hashName.Algorithm())
	}
	return hashName, err
}
