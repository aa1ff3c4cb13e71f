package condition

import (
	"crypto"
	"crypto/ed25519"
	"crypto/rand"
	"fmt"
	"io"
	"slices"
)

const ed25519PayloadSize = ed25519.PublicKeySize + ed25519.SignatureSize

func ed25519Condition(key []byte) (Condition, error) {
	return wellFormed(Condition{TypeEd25519, FeatureEd25519, string(key), ed25519PayloadSize})
}

func signEd25519(signer crypto.Signer, key, message []byte) (payload []byte, err error) {
	signature, err := signer.Sign(rand.Reader, message, crypto.Hash(0))
	return slices.Concat(key, signature), err
}

type ed25519Proof struct{ key, signature []byte }

func decodeEd25519(payload []byte) (Condition, proof, error) {
	if len(payload) != ed25519PayloadSize {
		return Condition{}, nil, malformed("an Ed25519 payload has %d bytes, not %d", ed25519PayloadSize, len(payload))
	}
	p := ed25519Proof{payload[:ed25519.PublicKeySize], payload[ed25519.PublicKeySize:]}
	c, err := ed25519Condition(p.key)
	return c, p, err
}

func (p ed25519Proof) check(prefix, message []byte) error {
	if len(prefix) > 0 {
		message = slices.Concat(prefix, message)
	}
	if !ed25519.Verify(p.key, message, p.signature) {
		return fmt.Errorf("%w: Ed25519 key %s did not sign this message", ErrSignature, base64url.EncodeToString(p.key))
	}
	return nil
}

func (p ed25519Proof) describe(w io.Writer, _ string) {
	fmt.Fprintf(w, "Ed25519 signature for key %s\n", base64url.EncodeToString(p.key))
}
