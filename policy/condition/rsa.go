package condition

import (
	"bytes"
	"crypto"
	"crypto/rand"
	"crypto/rsa"
	"crypto/sha256"
	"fmt"
	"io"
	"math/big"
)

const (
	rsaExponent = 65537
	minRSABits  = 1024 // the format starts at 1017, but crypto/rsa does not
	maxRSABits  = 4096
)

func pssOptions() *rsa.PSSOptions {
	return &rsa.PSSOptions{SaltLength: sha256.Size, Hash: crypto.SHA256}
}

func checkRSAKey(key *rsa.PublicKey) error {
	switch {
	case key == nil || key.N == nil:
		return malformed("the RSA key has no modulus")
	case key.E != rsaExponent:
		return unsupported("the RSA exponent is %d, not %d", key.E, rsaExponent)
	case key.N.BitLen() < minRSABits || key.N.BitLen() > maxRSABits:
		return unsupported("the RSA key has %d bits, not %d to %d", key.N.BitLen(), minRSABits, maxRSABits)
	}
	return nil
}

func rsaCondition(modulus []byte) (Condition, error) {
	encoded := encodeOctets(modulus)
	return hashed(TypeRSA, FeatureRSA, 2*uint64(len(encoded)), encoded)
}

func signRSA(signer crypto.Signer, key *rsa.PublicKey, message []byte) (payload []byte, err error) {
	digest := sha256.Sum256(message)
	signature, err := signer.Sign(rand.Reader, digest[:], pssOptions())
	return append(encodeOctets(key.N.Bytes()), encodeOctets(signature)...), err
}

type rsaProof struct {
	key         *rsa.PublicKey
	fingerprint string
	signature   []byte
}

func decodeRSA(payload []byte) (Condition, proof, error) {
	r := reader{rest: payload}
	modulus, signature := r.octets("RSA modulus"), r.octets("RSA signature")
	switch {
	case len(modulus) < minRSABits/8 || len(modulus) > maxRSABits/8:
		r.fail("the RSA modulus has %d bytes, not %d to %d", len(modulus), minRSABits/8, maxRSABits/8)
	case modulus[0] == 0:
		r.fail("the RSA modulus starts with a zero byte")
	case len(signature) != len(modulus):
		r.fail("the RSA signature has %d bytes and its modulus %d", len(signature), len(modulus))
	case bytes.Compare(signature, modulus) >= 0:
		r.fail("the RSA signature is not below its modulus")
	}
	if err := r.end("RSA signature"); err != nil {
		return Condition{}, nil, err
	}
	key := &rsa.PublicKey{N: new(big.Int).SetBytes(modulus), E: rsaExponent}
	c, err := FromKey(key)
	return c, rsaProof{key, base64url.EncodeToString(c.Fingerprint()), signature}, err
}

func (p rsaProof) check(prefix, message []byte) error {
	digest := sha256.New()
	digest.Write(prefix)
	digest.Write(message)
	if rsa.VerifyPSS(p.key, crypto.SHA256, digest.Sum(nil), p.signature, pssOptions()) != nil {
		return fmt.Errorf("%w: RSA key %s did not sign this message with PSS, SHA-256 and a 32-byte salt", ErrSignature, p.fingerprint)
	}
	return nil
}

func (p rsaProof) describe(w io.Writer, _ string) {
	fmt.Fprintf(w, "RSA signature for the %d-bit key %s\n", p.key.N.BitLen(), p.fingerprint)
}
