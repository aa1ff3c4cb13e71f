package udf

import (
	"crypto/rand"
	"encoding/asn1"
	"encoding/base32"
	"errors"
	"fmt"
	"strings"
)

const (
	keyOctet   = 32
	nonceOctet = 104
	oidOctet   = 112
	shareOctet = 144
	seedOctet  = 200

	// 128 bits, below which a key could be guessed.
	minRandomOctets = 16
	// No longer secret can be split into shares.
	maxSecretOctets = 64
)

var unpadded = base32.StdEncoding.WithPadding(base32.NoPadding)

func encode(typeOctet byte, value []byte) UDF {
	return UDF{unpadded.EncodeToString(append([]byte{typeOctet}, value...))}
}

// Value returns the whole octets that follow the type octet. Up to seven spare
// bits of the last characters are left out.
func (u UDF) Value() []byte {
	if u.chars == "" {
		return nil
	}
	// encoding/base32 reads only the lengths that it writes, so fill the last block.
	const blockChars = 8
	filled := u.chars + strings.Repeat("A", -len(u.chars)&(blockChars-1))
	octets, _ := unpadded.DecodeString(filled) // Parse checked the characters
	return octets[1 : u.Precision()/8]
}

// FromValue returns the key, nonce, seed or OID sequence that holds value. For
// an OID sequence that is DER, such as a SubjectPublicKeyInfo.
func FromValue(kind Kind, value []byte) (UDF, error) {
	if len(value) == 0 {
		return UDF{}, errors.New("the value is empty")
	}
	switch kind {
	case KindKey:
		return encode(keyOctet, value), nil
	case KindNonce:
		return encode(nonceOctet, value), nil
	case KindSeed:
		seed := encode(seedOctet, value)
		if _, _, err := seed.Specifier(); err != nil {
			return UDF{}, err
		}
		return seed, nil
	case KindOID:
		var sequence struct {
			Algorithm asn1.RawValue
			Data      asn1.BitString
		}
		if rest, err := asn1.Unmarshal(value, &sequence); err != nil || len(rest) > 0 || sequence.Algorithm.Tag != asn1.TagSequence {
			return UDF{}, errors.New("not a DER sequence of an algorithm identifier and a bit string")
		}
		return encode(oidOctet, value), nil
	default:
		return UDF{}, fmt.Errorf("a UDF of kind %q cannot be made from a value", kind)
	}
}

// NewKey returns a random symmetric key. bits is a multiple of 8, from 128 to 512.
func NewKey(bits int) (UDF, error) { return newRandom(keyOctet, bits) }

// NewNonce returns a random nonce. bits is a multiple of 8, from 128 to 512.
func NewNonce(bits int) (UDF, error) { return newRandom(nonceOctet, bits) }

func newRandom(typeOctet byte, bits int) (UDF, error) {
	value, err := randomOctets(bits, maxSecretOctets)
	if err != nil {
		return UDF{}, err
	}
	return encode(typeOctet, value), nil
}

func randomOctets(bits, maxOctets int) ([]byte, error) {
	if bits%8 != 0 || bits < 8*minRandomOctets || bits > 8*maxOctets {
		return nil, fmt.Errorf("the size must be a multiple of 8 from %d to %d bits, not %d", 8*minRandomOctets, 8*maxOctets, bits)
	}
	value := make([]byte, bits/8)
	_, err := rand.Read(value)
	return value, err
}

// KeyID returns the name by which a DARE envelope refers to a key. It begins
// with E like a key, but is a digest and no secret.
func (u UDF) KeyID() (string, error) {
	if err := u.expect(KindKey); err != nil {
		return "", err
	}
	sum := SHA2.Sum(append([]byte("UDFEncryption:"), u.Value()...)).sum
	digest := append([]byte{sha2TypeOctet + compressionLevel(sum)}, sum[:]...)
	return encode(keyOctet, digest).cut(DefaultPrecision).String(), nil
}

func (u UDF) expect(kind Kind) error {
	if u.Kind() != kind {
		return fmt.Errorf("the UDF is of kind %q, not %q", u.Kind(), kind)
	}
	return nil
}
