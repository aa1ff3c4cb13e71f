package keyfile

import (
	"crypto"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/asn1"
	"errors"
	"fmt"
)

// maxKeySize holds a private RSA key of 16384 bits. Checking a far larger one would take minutes.
const maxKeySize = 16 << 10

// The outlines of structures that crypto/x509 does not read, or not for every algorithm.
type (
	publicKeyInfo struct {
		Algorithm pkix.AlgorithmIdentifier
		Key       asn1.BitString
	}
	privateKeyInfo struct {
		Version   int
		Algorithm pkix.AlgorithmIdentifier
		Key       []byte
	}
	encryptedKeyInfo struct {
		Algorithm pkix.AlgorithmIdentifier
		Data      []byte
	}
	pkcs12 struct {
		Version int
		Content struct{ Type asn1.ObjectIdentifier }
	}
	signedObject struct {
		Content   asn1.RawValue
		Algorithm pkix.AlgorithmIdentifier
		Signature asn1.BitString
	}
)

func is[Outline any](der []byte) bool {
	rest, err := asn1.Unmarshal(der, new(Outline))
	return err == nil && len(rest) == 0
}

// parseDER goes by structure, since tools mislabel PEM blocks and DER has no label.
func parseDER(der []byte) (Key, error) {
	certificates, certificateErr := x509.ParseCertificates(der)
	switch {
	case len(certificates) > 0:
		return Key{Info: certificates[0].RawSubjectPublicKeyInfo, Public: certificates[0].PublicKey, Certificates: certificates}, nil
	case is[signedObject](der):
		return Key{}, fmt.Errorf("not a usable certificate: %w", certificateErr)
	case len(der) > maxKeySize:
		return Key{}, ErrNoKey
	case is[publicKeyInfo](der):
		public, err := x509.ParsePKIXPublicKey(der)
		if err != nil {
			public = nil // it can still be named and pinned
		}
		return Key{Info: der, Public: public}, nil
	case is[privateKeyInfo](der):
		return fromPrivate(x509.ParsePKCS8PrivateKey(der))
	case is[encryptedKeyInfo](der):
		return Key{}, ErrEncrypted
	case is[pkcs12](der):
		return Key{}, errors.New(`a PKCS #12 bundle; convert it with "openssl pkcs12 -in FILE -noenc"`)
	}
	if private, err := x509.ParsePKCS1PrivateKey(der); err == nil {
		return fromPrivate(private, nil)
	}
	if private, err := x509.ParseECPrivateKey(der); err == nil {
		return fromPrivate(private, nil)
	}
	// A damaged private key starts with its version, zero, so it does not pass for a public one.
	if public, err := x509.ParsePKCS1PublicKey(der); err == nil {
		return fromPublic(public)
	}
	return Key{}, ErrNoKey
}

func fromPrivate(private any, err error) (Key, error) {
	if err != nil {
		return Key{}, fmt.Errorf("not a usable private key: %w", err)
	}
	pair, ok := private.(interface{ Public() crypto.PublicKey })
	if !ok {
		return Key{}, fmt.Errorf("a private key of type %T has no public key", private)
	}
	key, err := fromPublic(pair.Public())
	key.Signer, _ = private.(crypto.Signer)
	return key, err
}

func fromPublic(public crypto.PublicKey) (Key, error) {
	info, err := x509.MarshalPKIXPublicKey(public)
	return Key{Info: info, Public: public}, err
}
