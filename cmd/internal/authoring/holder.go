package authoring

import (
	"crypto"
	"crypto/rsa"
	"errors"
	"fmt"
	"strings"

	"github.com/strongname/strongname/cmd/internal/udflist"
	"github.com/strongname/strongname/internal/keyfile"
	"github.com/strongname/strongname/internal/textfile"
	"github.com/strongname/strongname/policy/condition"
	"github.com/strongname/strongname/udf"
	"github.com/strongname/strongname/udf/locator"
)

// AdvisedRSABits is the least that a holder's RSA key may have.
const AdvisedRSABits = 2048

// ParseHolder reads a condition, or anything that [ParseHolderKey] does.
func ParseHolder(data []byte) (condition.Condition, error) {
	if text, _ := textfile.Decode(data); strings.HasPrefix(string(text), "cc:") {
		return condition.Parse(strings.TrimSpace(string(text)))
	}
	key, err := ParseHolderKey(data)
	if err != nil {
		return condition.Condition{}, err
	}
	return HolderOf(key.Public)
}

// HolderOf returns the condition that a key fulfils.
func HolderOf(public crypto.PublicKey) (condition.Condition, error) {
	if key, isRSA := public.(*rsa.PublicKey); isRSA && key.N.BitLen() < AdvisedRSABits {
		return condition.Condition{}, fmt.Errorf("the RSA key has %d bits and the least is %d", key.N.BitLen(), AdvisedRSABits)
	}
	return condition.FromKey(public)
}

// ParseHolderKey reads a key, a seed, or enough shares of one.
func ParseHolderKey(data []byte) (keyfile.Key, error) {
	key, err := keyfile.Parse(data)
	if !errors.Is(err, keyfile.ErrNoKey) {
		return key, err
	}
	text, _ := textfile.Decode(data) // what is not text is no seed
	values, err := udflist.Parse(string(text))
	if err != nil {
		return key, fmt.Errorf("it is neither a key in PEM or DER nor a seed or shares: %w", err)
	}
	return keyFromSeed(values)
}

func keyFromSeed(values []locator.URI) (key keyfile.Key, err error) {
	seed := values[0].Value
	if len(values) > 1 || seed.Kind() == udf.KindShare {
		if seed, err = udflist.Recover(udf.KindSeed, values); err != nil {
			return key, err
		}
	}
	pair, err := seed.Derive(udf.DeriveOptions{})
	if err != nil {
		return key, err
	}
	signer, err := pair.Signer()
	if err != nil {
		return key, err
	}
	return keyfile.Key{Signer: signer, Public: signer.Public()}, nil
}
