package ni

import (
	"crypto"
	_ "crypto/sha256" // The blank imports register the hashes named below.
	_ "crypto/sha3"
	_ "crypto/sha512"
	"fmt"
	"io"

	"github.com/cloudflare/circl/xof/k12"
	_ "golang.org/x/crypto/blake2b" // and so do these
	_ "golang.org/x/crypto/blake2s"
)

// Algorithm is a name from IANA's Named Information Hash Algorithm Registry.
type Algorithm string

// SHA256 is the algorithm that every implementation must have.
const SHA256 Algorithm = "sha-256"

// SHA512 is the other algorithm that TLSA records can carry.
const SHA512 Algorithm = "sha-512"

// kangarooTwelve stands for the one hash that package crypto has no number for.
const kangarooTwelve crypto.Hash = 0

type suite struct {
	name Algorithm
	id   byte // zero if the registry gives none
	hash crypto.Hash
	size int
}

var suites = []suite{
	{SHA256, 1, crypto.SHA256, 32},
	{"sha-256-128", 2, crypto.SHA256, 16},
	{"sha-256-120", 3, crypto.SHA256, 15},
	{"sha-256-96", 4, crypto.SHA256, 12},
	{"sha-256-64", 5, crypto.SHA256, 8},
	{"sha-256-32", 6, crypto.SHA256, 4},
	{"sha-384", 7, crypto.SHA384, 48},
	{SHA512, 8, crypto.SHA512, 64},
	{"sha3-224", 9, crypto.SHA3_224, 28},
	{"sha3-256", 10, crypto.SHA3_256, 32},
	{"sha3-384", 11, crypto.SHA3_384, 48},
	{"sha3-512", 12, crypto.SHA3_512, 64},
	{"blake2s-256", 0, crypto.BLAKE2s_256, 32},
	{"blake2b-256", 0, crypto.BLAKE2b_256, 32},
	{"blake2b-512", 0, crypto.BLAKE2b_512, 64},
	{"k12-256", 0, kangarooTwelve, 32},
	{"k12-512", 0, kangarooTwelve, 64},
}

// Algorithms returns the registry, in its order.
func Algorithms() []Algorithm {
	names := make([]Algorithm, len(suites))
	for i, s := range suites {
		names[i] = s.name
	}
	return names
}

// Bits returns the size of the digest, or 0 for an unknown algorithm.
func (a Algorithm) Bits() int {
	s, _ := a.suite()
	return 8 * s.size
}

// Truncated reports whether the algorithm keeps only part of its hash.
func (a Algorithm) Truncated() bool {
	s, err := a.suite()
	return err == nil && s.hash != kangarooTwelve && s.size < s.hash.Size()
}

func (a Algorithm) suite() (suite, error) {
	for _, s := range suites {
		if s.name == a {
			return s, nil
		}
	}
	return suite{}, fmt.Errorf("%w %.40q (the usual one is %s)", ErrAlgorithm, a, SHA256)
}

func (a Algorithm) suiteID() (byte, error) {
	s, err := a.suite()
	if err == nil && s.id == 0 {
		err = fmt.Errorf("%s has no suite ID, which this form needs", a)
	}
	return s.id, err
}

func algorithmWithID(id int) (Algorithm, error) {
	for _, s := range suites {
		if id != 0 && int(s.id) == id {
			return s.name, nil
		}
	}
	return "", fmt.Errorf("%w: suite ID %d is not assigned", ErrAlgorithm, id)
}

func (s suite) sum(r io.Reader) ([]byte, error) {
	if s.hash != kangarooTwelve {
		state := s.hash.New()
		_, err := io.Copy(state, r)
		return state.Sum(nil)[:s.size], err
	}
	state, digest := k12.NewDraft10(nil), make([]byte, s.size)
	if _, err := io.Copy(&state, r); err != nil {
		return nil, err
	}
	_, err := state.Read(digest)
	return digest, err
}
