package udf

import (
	"crypto"
	"crypto/ecdh"
	"crypto/ecdsa"
	"crypto/ed25519"
	"crypto/elliptic"
	"crypto/x509"
	"errors"
	"math/big"
)

// The NIST curves draw 8 octets more than a scalar has, so that reducing leaves no bias.
var curveOctets = map[Algorithm]int{X25519: 32, X448: 56, Ed25519: 32, Ed448: 56, P256: 40, P384: 56, P521: 74}

var errCannotSign = errors.New("X25519 and X448 keys cannot sign")

func (d derivation) curveKey() ([]byte, keyForms, error) {
	raw, err := d.expand("", curveOctets[d.Algorithm])
	if err != nil {
		return nil, nil, err
	}
	switch d.Algorithm {
	case X25519:
		key, err := ecdh.X25519().NewPrivateKey(raw)
		return raw, standardKey{key}, err
	case X448:
		return raw, x448Key(raw), nil
	case Ed25519:
		return raw, standardKey{ed25519.NewKeyFromSeed(raw)}, nil
	case Ed448:
		return raw, ed448Key(raw), nil
	case P256:
		return d.nistKey(elliptic.P256(), raw)
	case P384:
		return d.nistKey(elliptic.P384(), raw)
	default:
		return d.nistKey(elliptic.P521(), raw)
	}
}

// nistKey follows FIPS 186-4 B.4.1.
func (d derivation) nistKey(curve elliptic.Curve, random []byte) ([]byte, keyForms, error) {
	modulus, one := curve.Params().N, big.NewInt(1)
	if d.Draft13 {
		modulus = curve.Params().P
	}
	scalar := new(big.Int).SetBytes(random)
	scalar.Mod(scalar, new(big.Int).Sub(modulus, one)).Add(scalar, one)
	raw := scalar.FillBytes(make([]byte, (curve.Params().BitSize+7)/8))
	key, err := ecdsa.ParseRawPrivateKey(curve, raw)
	return raw, standardKey{key}, err
}

// A standardKey is one that the standard library knows.
type standardKey struct {
	private interface{ Public() crypto.PublicKey }
}

func (k standardKey) pkcs8() ([]byte, error) { return x509.MarshalPKCS8PrivateKey(k.private) }
func (k standardKey) publicKeyInfo() ([]byte, error) {
	return x509.MarshalPKIXPublicKey(k.private.Public())
}

func (k standardKey) signer() (crypto.Signer, error) {
	signer, ok := k.private.(crypto.Signer)
	if !ok {
		return nil, errCannotSign
	}
	return signer, nil
}
