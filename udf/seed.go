package udf

import (
	"encoding/binary"
	"errors"
	"fmt"
	"slices"
	"strings"
)

// Algorithm is the kind of key pair that a seed gives.
type Algorithm uint16

// The algorithms. A seed for AnyAlgorithm leaves the choice to [DeriveOptions].
const (
	AnyAlgorithm Algorithm = iota
	X25519
	X448
	Ed25519
	Ed448
	P256
	P384
	P521
	RSA2048
	RSA3072
	RSA4096
)

// Use is what a seed's key pair is meant for.
type Use uint8

// The uses.
const (
	AnyUse Use = iota
	Encryption
	Signature
	Authentication
)

const (
	specifierOctets = 2
	algorithmBits   = 14
)

var (
	algorithmNames = []string{"any", "X25519", "X448", "Ed25519", "Ed448", "P-256", "P-384", "P-521", "RSA-2048", "RSA-3072", "RSA-4096"}
	useNames       = []string{"any", "encryption", "signature", "authentication"}
)

func (a Algorithm) String() string { return nameOf(algorithmNames, int(a)) }
func (u Use) String() string       { return nameOf(useNames, int(u)) }

func nameOf(names []string, code int) string {
	if code >= len(names) {
		return fmt.Sprintf("code %d", code)
	}
	return names[code]
}

// ParseAlgorithm reads a name such as "Ed25519" or "P-256", in either case and
// with or without the dash.
func ParseAlgorithm(name string) (Algorithm, error) {
	code, err := codeOf(algorithmNames, "algorithm", name)
	return Algorithm(code), err
}

// ParseUse reads a name such as "signature", in either case.
func ParseUse(name string) (Use, error) {
	code, err := codeOf(useNames, "use", name)
	return Use(code), err
}

func codeOf(names []string, what, name string) (int, error) {
	undash := strings.NewReplacer("-", "", "_", "").Replace
	code := slices.IndexFunc(names, func(known string) bool { return strings.EqualFold(undash(known), undash(name)) })
	if code < 0 {
		return 0, fmt.Errorf("the %s must be one of %s", what, strings.Join(names, ", "))
	}
	return code, nil
}

func (a Algorithm) isRSA() bool { return RSA2048 <= a && a <= RSA4096 }

func specifier(algorithm Algorithm, use Use) ([]byte, error) {
	switch {
	case int(algorithm) >= len(algorithmNames):
		return nil, fmt.Errorf("unknown algorithm (%s)", algorithm)
	case int(use) >= len(useNames):
		return nil, fmt.Errorf("unknown use (%s)", use)
	case use == Signature && (algorithm == X25519 || algorithm == X448):
		return nil, fmt.Errorf("%s keys cannot sign", algorithm)
	}
	return binary.BigEndian.AppendUint16(nil, uint16(use)<<algorithmBits|uint16(algorithm)), nil
}

// NewSeed returns a random seed for a key pair. bits is a multiple of 8, from
// 128 to 496. For RSA, the seed's unnamed key has a modulus of the full size.
func NewSeed(algorithm Algorithm, use Use, bits int) (UDF, error) {
	spec, err := specifier(algorithm, use)
	if err != nil {
		return UDF{}, err
	}
	for {
		random, err := randomOctets(bits, maxSecretOctets-specifierOctets)
		if err != nil {
			return UDF{}, err
		}
		d := derivation{DeriveOptions{Algorithm: algorithm}, slices.Concat(spec, random), spec}
		if algorithm.isRSA() {
			full, err := d.givesFullModulus()
			if err != nil {
				return UDF{}, err
			}
			if !full {
				continue
			}
		}
		return encode(seedOctet, d.seed), nil
	}
}

// Specifier returns what a seed is for. It fails unless the seed is usable.
func (u UDF) Specifier() (Algorithm, Use, error) {
	if err := u.expect(KindSeed); err != nil {
		return 0, 0, err
	}
	value := u.Value()
	if len(value) < specifierOctets+minRandomOctets {
		return 0, 0, fmt.Errorf("the seed is too short: it needs %d random bits", 8*minRandomOctets)
	}
	spec := binary.BigEndian.Uint16(value)
	algorithm, use := Algorithm(spec&(1<<algorithmBits-1)), Use(spec>>algorithmBits)
	// The code is not quoted: in a value that is no seed, it is part of a secret.
	if int(algorithm) >= len(algorithmNames) {
		return 0, 0, errors.New("the seed names no known algorithm")
	}
	return algorithm, use, nil
}
