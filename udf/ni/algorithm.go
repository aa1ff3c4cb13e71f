package ni

import (
	"crypto"
	_ "crypto/sha256" // The blank imports register the hashes named below.
	_ "crypto/sha3"
	_ "crypto/sha512"
	"fmt"

	_ "golang.org/x/crypto/blake2b" // and so do these
	_ "golang.org/x/crypto/blake2s"
)

// Algorithm is a name from IANA's Named Information Hash Algorithm Registry.
type Algorithm string

// SHA256 is the algorithm that every implementation must have.
const SHA256 Algorithm = "sha-256"

// SHA512 is the other algorithm that TLSA records can carry.
const SHA512 Algorithm = "sha-512"

type suite struct {
	hash crypto.Hash
	size int
}

var suites = map[Algorithm]suite{
	SHA256:        {crypto.SHA256, 32},
	"sha-256-128": {crypto.SHA256, 16},
	"sha-256-120": {crypto.SHA256, 15},
	"sha-256-96":  {crypto.SHA256, 12},
	"sha-256-64":  {crypto.SHA256, 8},
	"sha-256-32":  {crypto.SHA256, 4},
	"sha-384":     {crypto.SHA384, 48},
	SHA512:        {crypto.SHA512, 64},
	"sha3-224":    {crypto.SHA3_224, 28},
	"sha3-256":    {crypto.SHA3_256, 32},
	"sha3-384":    {crypto.SHA3_384, 48},
	"sha3-512":    {crypto.SHA3_512, 64},
	"blake2s-256": {crypto.BLAKE2s_256, 32},
	"blake2b-256": {crypto.BLAKE2b_256, 32},
	"blake2b-512": {crypto.BLAKE2b_512, 64},
}

// Truncated reports whether the algorithm keeps only part of its hash.
func (a Algorithm) Truncated() bool {
	s, known := suites[a]
	return known && s.size < s.hash.Size()
}

func (a Algorithm) suite() (suite, error) {
	s, known := suites[a]
	if !known {
		return suite{}, fmt.Errorf("%w %q (the usual one is %s)", ErrAlgorithm, a, SHA256)
	}
	return s, nil
}
