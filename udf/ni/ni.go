// Package ni reads and writes the hash names of RFC 6920, and fetches what they name.
//
// One name has five forms:
//
//	URI      ni://example.com/sha-256-32;f4OxZQ?ct=text/plain
//	URL      https://example.com/.well-known/ni/sha-256-32/f4OxZQ?ct=text/plain
//	segment  sha-256-32;f4OxZQ
//	nih      nih:sha-256-32;7f83-b165;f
//	binary   06 7f 83 b1 65
//
// [Parse] takes only the URI, [ParseAny] the first four, and [ParseBinary] the last.
// A public key is named by the hash of its DER SubjectPublicKeyInfo.
//
// Algorithm names and hex must be in lower case, and base64url must have no padding or
// stray final bits. Hyphens may stand anywhere in a nih digest. A "+" in the query is a
// plus sign. The "sha256" of the RFC's figure 10 is a misprint, and is refused.
package ni

import (
	"bytes"
	"errors"
	"fmt"
	"io"
)

// Errors of parsing and of [Sum].
var (
	ErrSyntax     = errors.New("not an ni: name")
	ErrAlgorithm  = errors.New("unknown hash algorithm")
	ErrLength     = errors.New("wrong digest length")
	ErrCheckDigit = errors.New("wrong check digit")
)

// A Name is an algorithm and a digest, with optional hints on where and what
// the content is. Compare names with [Name.Equal].
type Name struct {
	algorithm Algorithm
	digest    string
	authority string
	query     string
}

// Sum names data.
func Sum(algorithm Algorithm, data []byte) (Name, error) {
	return SumReader(algorithm, bytes.NewReader(data))
}

// SumReader names all that r holds, in constant memory.
func SumReader(algorithm Algorithm, r io.Reader) (Name, error) {
	s, err := algorithm.suite()
	if err != nil {
		return Name{}, err
	}
	digest, err := s.sum(r)
	if err != nil {
		return Name{}, err
	}
	return Name{algorithm: algorithm, digest: string(digest)}, nil
}

// fromDigest checks what every form has.
func fromDigest(algorithm Algorithm, digest []byte) (Name, error) {
	s, err := algorithm.suite()
	if err != nil {
		return Name{}, err
	}
	if len(digest) != s.size {
		return Name{}, fmt.Errorf("%w: %s has %d bytes, not %d", ErrLength, algorithm, s.size, len(digest))
	}
	return Name{algorithm: algorithm, digest: string(digest)}, nil
}

// Matches reports whether n names data.
func (n Name) Matches(data []byte) bool {
	other, err := Sum(n.algorithm, data)
	return err == nil && n.Equal(other)
}

// Equal compares algorithm and digest. A truncated name never equals the full one.
func (n Name) Equal(other Name) bool {
	return n.algorithm == other.algorithm && n.digest == other.digest
}

// Algorithm returns the hash algorithm.
func (n Name) Algorithm() Algorithm { return n.algorithm }

// Digest returns the hash value.
func (n Name) Digest() []byte { return []byte(n.digest) }
