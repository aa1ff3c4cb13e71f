package sandbox

import (
	"crypto"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/sha256"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"errors"
	"fmt"
	"os"
	"time"

	"github.com/strongname/strongname/udf/ni"
)

// An Identity is a fresh key and its certificate.
type Identity struct {
	Key         crypto.Signer
	Certificate *x509.Certificate
}

// NewIdentity certifies a new P-256 key for a host, for a week. With a nil
// issuer the certificate is self-signed and can issue others. Each edit may
// change it before it is signed.
func NewIdentity(host string, issuer *Identity, edits ...func(*x509.Certificate)) (*Identity, error) {
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	if err != nil {
		return nil, err
	}
	template := &x509.Certificate{
		Subject:   pkix.Name{CommonName: host},
		DNSNames:  []string{host},
		NotBefore: time.Now().Add(-time.Hour), NotAfter: time.Now().Add(7 * 24 * time.Hour),
		KeyUsage:              x509.KeyUsageDigitalSignature,
		ExtKeyUsage:           []x509.ExtKeyUsage{x509.ExtKeyUsageServerAuth},
		BasicConstraintsValid: true,
	}
	if issuer == nil {
		template.IsCA, template.KeyUsage = true, template.KeyUsage|x509.KeyUsageCertSign
		issuer = &Identity{key, template}
	}
	for _, edit := range edits {
		edit(template)
	}
	der, err := x509.CreateCertificate(rand.Reader, template, issuer.Certificate, key.Public(), issuer.Key)
	if err != nil {
		return nil, err
	}
	certificate, err := x509.ParseCertificate(der)
	return &Identity{key, certificate}, err
}

// DomainValidated is an edit that marks a certificate as a public CA does.
func DomainValidated(certificate *x509.Certificate) {
	identifier, _ := x509.ParseOID("2.23.140.1.2.1") // it is well formed
	certificate.Policies = append(certificate.Policies, identifier)
}

// PublicKey returns the DER SubjectPublicKeyInfo.
func (i *Identity) PublicKey() []byte { return i.Certificate.RawSubjectPublicKeyInfo }

// Pin returns the key's name, for "tls.pins".
func (i *Identity) Pin() string {
	pin, _ := ni.Sum(ni.SHA256, i.PublicKey()) // the algorithm is known
	return pin.String()
}

// TLSA returns the data of a TLSA record for the key: usage 3 for a server's own, 2 for a root's.
func (i *Identity) TLSA(usage int) string {
	return fmt.Sprintf("%d 1 1 %x", usage, sha256.Sum256(i.PublicKey()))
}

// TLS returns what a server presents: this certificate, then any others.
func (i *Identity) TLS(others ...*Identity) tls.Certificate {
	chain := tls.Certificate{PrivateKey: i.Key, Certificate: [][]byte{i.Certificate.Raw}}
	for _, other := range others {
		chain.Certificate = append(chain.Certificate, other.Certificate.Raw)
	}
	return chain
}

// WritePEM saves the certificate and the key for another program.
func (i *Identity) WritePEM(certificatePath, keyPath string) error {
	key, err := x509.MarshalPKCS8PrivateKey(i.Key)
	if err != nil {
		return err
	}
	return errors.Join(
		os.WriteFile(certificatePath, pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: i.Certificate.Raw}), 0o600),
		os.WriteFile(keyPath, pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: key}), 0o600),
	)
}
