package condition

import (
	"crypto"
	"crypto/ecdsa"
	"crypto/ed25519"
	"crypto/rsa"
	"fmt"
)

// FromKey returns the condition that a key has signed the message. The key is
// an [ed25519.PublicKey], or an [*rsa.PublicKey] of 1024 to 4096 bits with the
// exponent 65537.
func FromKey(key crypto.PublicKey) (Condition, error) {
	switch key := key.(type) {
	case ed25519.PublicKey:
		return ed25519Condition(key)
	case *rsa.PublicKey:
		if err := checkRSAKey(key); err != nil {
			return Condition{}, err
		}
		return rsaCondition(key.N.Bytes())
	case *ecdsa.PublicKey:
		return Condition{}, unsupported("an ECDSA key; conditions take Ed25519 and RSA keys")
	}
	return Condition{}, unsupported("the key is neither Ed25519 nor RSA")
}

// Sign returns a fulfillment of the [FromKey] condition of the signer's key.
func Sign(signer crypto.Signer, message []byte) (Fulfillment, error) {
	c, err := FromKey(signer.Public())
	if err != nil {
		return Fulfillment{}, err
	}
	var payload []byte
	if key, isRSA := signer.Public().(*rsa.PublicKey); isRSA {
		payload, err = signRSA(signer, key, message)
	} else {
		payload, err = signEd25519(signer, c.Fingerprint(), message)
	}
	if err != nil {
		return Fulfillment{}, fmt.Errorf("signing: %w", err)
	}
	// A token may ignore the options, and a faulty RSA signature can give the key away.
	f, err := fromPayload(c.typ, payload)
	if err == nil {
		err = c.Verify(f, message)
	}
	if err != nil {
		return Fulfillment{}, fmt.Errorf("checking the signer's work: %w", err)
	}
	return f, nil
}
