package udf

import (
	"crypto/sha3"
	"crypto/sha512"
	"encoding/binary"
	"errors"
	"fmt"
	"hash"
	"io"
	"math/bits"
)

// MinWorkFactor is the least work factor, in bits, that [Content.Verify] accepts.
const MinWorkFactor = 92

// Errors of [Content.Verify].
var (
	ErrMismatch = errors.New("content does not match the fingerprint")
	ErrWeak     = errors.New("fingerprint is too short")
)

// Hash is the function behind a content digest.
type Hash int

// The hash functions. Their digests begin with M and K.
const (
	SHA2 Hash = iota // SHA-512
	SHA3             // SHA3-512
)

const (
	sha2TypeOctet = 96
	sha3TypeOctet = 80
)

// compressionBits is indexed by what compression adds to the type octet.
var compressionBits = [...]int{0, 20, 30, 40, 50}

func (h Hash) new() hash.Hash {
	if h == SHA3 {
		return sha3.New512()
	}
	return sha512.New()
}

func (h Hash) typeOctet() byte {
	if h == SHA3 {
		return sha3TypeOctet
	}
	return sha2TypeOctet
}

// Content is data that has been hashed but not yet bound to a content type.
type Content struct {
	hash Hash
	sum  [sha512.Size]byte
}

// Sum hashes data.
func (h Hash) Sum(data []byte) Content {
	state := h.new()
	state.Write(data)
	return Content{h, [sha512.Size]byte(state.Sum(nil))}
}

// SumReader hashes all of r, in constant memory.
func (h Hash) SumReader(r io.Reader) (Content, error) {
	state := h.new()
	if err := copyToHash(state, r); err != nil {
		return Content{}, err
	}
	return Content{h, [sha512.Size]byte(state.Sum(nil))}, nil
}

// Digest returns the content's digest at [MaxPrecision]. The content type is
// hashed exactly as given.
func (c Content) Digest(contentType string) UDF {
	typed := c.hash.Sum(c.withType(contentType)).sum
	return encode(c.hash.typeOctet()+compressionLevel(typed), typed[:]).cut(MaxPrecision)
}

func (c Content) withType(contentType string) []byte {
	return append([]byte(contentType+":"), c.sum[:]...)
}

func compressionLevel(typed [sha512.Size]byte) byte {
	zeros := bits.TrailingZeros64(binary.BigEndian.Uint64(typed[sha512.Size-8:]))
	level := len(compressionBits) - 1
	for zeros < compressionBits[level] {
		level--
	}
	return byte(level)
}

// Verify checks every character of fingerprint against the content, which must
// have been hashed with fingerprint.Hash().
func (c Content) Verify(fingerprint UDF, contentType string) error {
	if err := fingerprint.CheckStrength(); err != nil {
		return err
	}
	if !c.Digest(contentType).HasPrefix(fingerprint) {
		return ErrMismatch
	}
	return nil
}

// Improve verifies fingerprint and returns it at a higher precision. Keep the
// result in its place: a second document that fits the short form will not fit it.
func (c Content) Improve(fingerprint UDF, contentType string, precision int) (UDF, error) {
	if err := c.Verify(fingerprint, contentType); err != nil {
		return UDF{}, err
	}
	if precision < fingerprint.Precision() {
		return UDF{}, fmt.Errorf("the fingerprint already has %d bits, which is more than %d", fingerprint.Precision(), precision)
	}
	return c.Digest(contentType).Truncate(precision)
}

// CheckStrength returns an error unless u is a digest long enough to verify
// content. For one that is too short the error wraps [ErrWeak].
func (u UDF) CheckStrength() error {
	if u.Kind() != KindDigest {
		return errors.New("not a content digest: those begin with M or K")
	}
	return u.checkWorkFactor()
}

func (u UDF) checkWorkFactor() error {
	if u.WorkFactor() < MinWorkFactor {
		return fmt.Errorf("%w: its work factor is %d bits and the least is %d", ErrWeak, u.WorkFactor(), MinWorkFactor)
	}
	return nil
}

// Hash returns the function that made a digest or an authenticator.
func (u UDF) Hash() Hash {
	if u.Kind() == KindDigest && u.typeOctet() < sha2TypeOctet {
		return SHA3
	}
	if u.Kind() == KindAuthenticator && u.typeOctet() == SHA3.authenticatorOctet() {
		return SHA3
	}
	return SHA2
}

// Compression returns how many zero bits a digest's type octet vouches for.
// It is 0 for other kinds.
func (u UDF) Compression() int {
	if u.Kind() != KindDigest {
		return 0
	}
	return compressionBits[u.typeOctet()-u.Hash().typeOctet()]
}

// WorkFactor returns log2 of the work needed to find other content with the
// same fingerprint.
func (u UDF) WorkFactor() int {
	return max(0, u.Precision()-typeBits+u.Compression())
}
