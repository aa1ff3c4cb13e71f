package condition

import (
	"crypto"
	"crypto/ed25519"
	"crypto/rsa"
	"encoding/hex"
	"errors"
	"io"
	"math/big"
	"slices"
	"testing"

	. "github.com/strongname/strongname/internal/testkit"
)

type hexBytes []byte

func (h *hexBytes) UnmarshalText(text []byte) (err error) {
	*h, err = hex.AppendDecode([]byte{}, text)
	return err
}

// A cannedSigner gives the same signature whatever it is asked.
type cannedSigner struct {
	key       crypto.PublicKey
	signature []byte
}

func (s cannedSigner) Public() crypto.PublicKey { return s.key }
func (s cannedSigner) Sign(io.Reader, []byte, crypto.SignerOpts) ([]byte, error) {
	return s.signature, nil
}

type vectorTree struct {
	Type      string
	Preimage  hexBytes `json:"preimage_hex"`
	Prefix    hexBytes `json:"prefix_hex"`
	Modulus   hexBytes `json:"modulus_hex"`
	Key       hexBytes `json:"public_key_hex"`
	Signature hexBytes `json:"signature_hex"`
	Sub       *vectorTree
	Threshold uint32
	Entries   []struct {
		Weight    uint32
		Condition string
		Sub       *vectorTree
	}
}

func (v *vectorTree) build(message []byte) (Fulfillment, error) {
	switch v.Type {
	case "preimage":
		return FulfillPreimage(v.Preimage)
	case "prefix":
		return FulfillPrefix(v.Prefix, Must(v.Sub.build(slices.Concat(v.Prefix, message))))
	case "rsa":
		return Sign(cannedSigner{&rsa.PublicKey{N: new(big.Int).SetBytes(v.Modulus), E: 65537}, v.Signature}, message)
	case "ed25519":
		return Sign(cannedSigner{ed25519.PublicKey(v.Key), v.Signature}, message)
	}
	var entries []Entry
	var subs []Fulfillment
	for _, e := range v.Entries {
		if e.Sub == nil {
			entries = append(entries, Entry{e.Weight, Must(Parse(e.Condition))})
			continue
		}
		sub := Must(e.Sub.build(message))
		entries, subs = append(entries, Entry{e.Weight, sub.Condition()}), append(subs, sub)
	}
	return FulfillThreshold(v.Threshold, entries, subs...)
}

type vector struct {
	ID, Note, Expect, Condition, Fulfillment string

	Optional          bool
	Structure         *vectorTree
	Message           hexBytes `json:"message_hex"`
	BinaryCondition   hexBytes `json:"condition_hex"`
	BinaryFulfillment hexBytes `json:"fulfillment_hex"`
	SameAs            hexBytes `json:"same_as_hex"`
	Fingerprint       hexBytes `json:"fingerprint_hex"`
	MaxLength         uint64   `json:"max_fulfillment_length"`
	Type              Type
	Bitmask           Features
}

func eachVector(t *testing.T, section string, test func(*testing.T, vector)) {
	file := ExtraVectors[struct{ Valid, Verify, Conditions []vector }](t, "cryptoconditions.json")
	vectors := map[string][]vector{"valid": file.Valid, "verify": file.Verify, "conditions": file.Conditions}[section]
	Equal(t, "there are vectors", len(vectors) > 0, true)
	for _, v := range vectors {
		t.Run(v.ID+" "+v.Note, func(t *testing.T) { test(t, v) })
	}
}

func (v vector) expect(t *testing.T, err error) {
	t.Helper()
	wantError(t, err, map[string]error{
		"malformed": ErrMalformed, "unsupported": ErrUnsupported, "mismatch": ErrMismatch,
		"bad-signature": ErrSignature, "threshold-not-met": ErrNotMet, "not-minimal": ErrNotMinimal,
	}[v.Expect])
}

func TestExtraValidVectors(t *testing.T) {
	eachVector(t, "valid", func(t *testing.T, v vector) {
		built, err := v.Structure.build(v.Message)
		if v.Optional && errors.Is(err, ErrUnsupported) {
			return
		}
		NoError(t, err)
		c := built.Condition()
		Equal(t, "fulfillment", built.String(), v.Fulfillment)
		Equal(t, "binary fulfillment", string(built.Binary()), string(v.BinaryFulfillment))
		Equal(t, "condition", c.String(), v.Condition)
		Equal(t, "binary condition", string(c.Binary()), string(v.BinaryCondition))
		Equal(t, "fields", Condition{c.Type(), c.Features(), string(c.Fingerprint()), c.MaxLength()},
			Condition{v.Type, v.Bitmask, string(v.Fingerprint), v.MaxLength})
		NoError(t, verify(v.Condition, v.Fulfillment, string(v.Message)))
		NoError(t, Must(ParseBinary(v.BinaryCondition)).Verify(Must(ParseBinaryFulfillment(v.BinaryFulfillment)), v.Message))
	})
}

func TestExtraVerifyVectors(t *testing.T) {
	eachVector(t, "verify", func(t *testing.T, v vector) {
		f, err := ParseFulfillment(v.Fulfillment)
		if v.BinaryFulfillment != nil {
			f, err = ParseBinaryFulfillment(v.BinaryFulfillment)
		}
		if err == nil {
			err = Must(Parse(v.Condition)).Verify(f, v.Message)
		}
		v.expect(t, err)
	})
}

func TestExtraConditionVectors(t *testing.T) {
	eachVector(t, "conditions", func(t *testing.T, v vector) {
		c, err := Parse(v.Condition)
		if v.BinaryCondition != nil {
			c, err = ParseBinary(v.BinaryCondition)
		}
		if v.SameAs != nil {
			Equal(t, "binary form", string(c.Binary()), string(v.SameAs))
		}
		if err == nil {
			err = c.CheckSupport()
		}
		v.expect(t, err)
	})
}
