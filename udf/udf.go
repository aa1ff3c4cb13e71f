// Package udf reads, writes and checks Uniform Data Fingerprints
// (draft-hallambaker-mesh-udf).
//
// A UDF is one type octet and a value, written in Base32 in groups of four:
//
//	MDDK-7N6A-727A-JZNO-STRX-XKS7-DJAF
//
// [Parse] reads the text form of every type.
//
// # Digests and authenticators
//
// Hash the data once with [Hash.Sum] or [Hash.SumReader], then call
// [Content.Digest] or [Content.Verify] for each content type of interest.
// [Content.Authenticator] and [Content.VerifyAuthenticator] do the same under a
// key. [Content.Improve] lengthens a fingerprint that matches, and a [Search]
// varies a document until a shorter one is as strong.
//
// # Secrets
//
// [NewKey] and [NewSeed] make secrets, which [Split] turns into shares and
// [Recover] turns back. [UDF.Derive] makes key pairs from a seed. No error repeats
// a secret, but [UDF.String] prints it.
//
// # Deriving key pairs
//
// The key material is HKDF-SHA-512 of the seed's value, with no salt. Its info is the
// seed's two-octet specifier of algorithm and use, then "p" or "q" for RSA, then the
// key's name. A seed for any algorithm keeps its use and takes the code of the one
// chosen. The private key is:
//
//   - for X25519, X448 and Ed25519, the material itself;
//   - for Ed448, 56 octets of material, hashed unpadded, where RFC 8032 has 57;
//   - for P-256, P-384 and P-521, the material modulo one less than the group's order,
//     plus 1;
//   - for RSA, the first primes above the material that suit the exponent 65537.
//
// # Where the drafts conflict
//
// The sources are drafts 00, 01 and 13. Where their prose and examples disagree, or are
// silent, this package and those that use it choose as follows.
//
//   - The label's prefix is given as both "mm-" and "mm--". We use "mm--".
//   - The prose and the examples count compression in different places. We count zero
//     bits at the low end of the typed digest, as the examples do, with the thresholds of
//     the prose.
//   - They start the value at different octets. We start at the digest's first octet, as
//     the examples do.
//   - 28 characters are said to hold 125 bits. We count 5 bits for each character, which
//     makes 140.
//   - Groups have 4 or 5 characters. We write groups of 4 and read any. Other characters
//     are errors, and are not skipped.
//   - No canonical text is defined. We keep the same characters, in upper case and groups
//     of 4, so that spare bits survive.
//   - The type octets of nonces, keys, OIDs and SHA-3 differ between drafts. We use 104,
//     32, 112 and 80 to 84, as -13 does.
//   - The least work factor is 92 or 96. We require 92.
//   - An example gives a trust anchor 125 bits. We require 200.
//   - The examples give a public key the content type "PKIXKey". We use
//     "application/pkix-keyinfo".
//   - The identifier has several content types. We publish under
//     "application/udf-encryption", and after a 404 also try "UDFEncryption" and
//     "application/udf".
//   - The identifier's precision is unclear. We take twice the fingerprint's whole
//     groups, and at most 440 bits.
//   - The well-known path and the scheme vary. We try those that
//     docs/reference/policies.md lists.
//   - A TXT record may set "encoding". We ignore that, since content is taken byte for
//     byte.
package udf

import (
	"errors"
	"fmt"
	"strings"
	"unicode/utf8"
)

const (
	alphabet    = "ABCDEFGHIJKLMNOPQRSTUVWXYZ234567"
	bitsPerChar = 5
	groupChars  = 4
	groupBits   = groupChars * bitsPerChar
	typeBits    = 8
)

// Precisions count five bits for each character, the type octet included.
const (
	DefaultPrecision = 140
	MaxPrecision     = 500
)

// Kind says what a UDF holds.
type Kind string

// The kinds of UDF. Their text begins with A, E, M or K, N, O, S and Z.
const (
	KindAuthenticator Kind = "authenticator"
	KindKey           Kind = "key"
	KindDigest        Kind = "digest"
	KindNonce         Kind = "nonce"
	KindOID           Kind = "oid"
	KindShare         Kind = "share"
	KindSeed          Kind = "seed"
)

// A UDF is a parsed value. Two are == when they have the same characters. The
// zero UDF has no kind and matches nothing.
type UDF struct {
	// Characters, not octets: the last one may hold spare bits, and those count
	// in comparisons and in the content identifier.
	chars string
}

// Parse reads a UDF in either case, with dashes anywhere. Its errors do not
// repeat the text, which may be a key.
func Parse(text string) (UDF, error) {
	chars := make([]byte, 0, len(text))
	for i, r := range text {
		if 'a' <= r && r <= 'z' {
			r -= 'a' - 'A'
		}
		switch {
		case r == '-':
		case strings.ContainsRune(alphabet, r):
			chars = append(chars, byte(r))
		default:
			return UDF{}, characterError(r, utf8.RuneCountInString(text[:i])+1)
		}
	}
	if len(chars)*bitsPerChar < typeBits {
		return UDF{}, errors.New("too short to be a UDF")
	}
	u := UDF{string(chars)}
	if u.Kind() == "" {
		return UDF{}, fmt.Errorf("no type of UDF begins with %s", u.chars[:2])
	}
	if u.truncatable() && u.Precision() > MaxPrecision {
		return UDF{}, fmt.Errorf("a UDF %s has at most %d bits, and this has %d", u.Kind(), MaxPrecision, u.Precision())
	}
	return u, nil
}

var lookalikes = map[rune]string{'0': "O", '1': "I or L", '8': "B"}

func characterError(r rune, position int) error {
	hint := "only A-Z, 2-7 and dashes are"
	if likely, ok := lookalikes[r]; ok {
		hint = "probably a mistyped " + likely
	}
	return fmt.Errorf("character %d, %+q, is not allowed in a UDF (%s)", position, r, hint)
}

// String returns the canonical text: upper case, in groups of four.
func (u UDF) String() string {
	var text strings.Builder
	for i := 0; i < len(u.chars); i += groupChars {
		if i > 0 {
			text.WriteByte('-')
		}
		text.WriteString(u.chars[i:min(i+groupChars, len(u.chars))])
	}
	return text.String()
}

// Kind returns what the UDF holds, or "" for the zero UDF.
func (u UDF) Kind() Kind {
	if u.chars == "" {
		return ""
	}
	switch u.typeOctet() {
	case 0, 1:
		return KindAuthenticator
	case keyOctet, keyOctet + 1:
		return KindKey
	case 80, 81, 82, 83, 84, 96, 97, 98, 99, 100:
		return KindDigest
	case nonceOctet:
		return KindNonce
	case oidOctet:
		return KindOID
	case shareOctet:
		return KindShare
	case seedOctet:
		return KindSeed
	}
	return ""
}

// Precision returns the length in bits.
func (u UDF) Precision() int { return len(u.chars) * bitsPerChar }

// Truncate cuts a digest or authenticator to a precision, which must be a
// whole number of groups (a multiple of 20).
func (u UDF) Truncate(precision int) (UDF, error) {
	if !u.truncatable() {
		return UDF{}, errors.New("only a digest or an authenticator can be truncated")
	}
	if precision < groupBits || precision > u.Precision() || precision%groupBits != 0 {
		return UDF{}, fmt.Errorf("precision must be a multiple of %d and at most %d bits, not %d", groupBits, u.Precision(), precision)
	}
	return u.cut(precision), nil
}

func (u UDF) cut(precision int) UDF { return UDF{u.chars[:precision/bitsPerChar]} }

// HasPrefix reports whether short is u at the same or a lower precision. It
// does not run in constant time.
func (u UDF) HasPrefix(short UDF) bool {
	return short.chars != "" && strings.HasPrefix(u.chars, short.chars)
}

func (u UDF) truncatable() bool {
	return u.Kind() == KindDigest || u.Kind() == KindAuthenticator
}

func (u UDF) typeOctet() byte {
	return byte(strings.IndexByte(alphabet, u.chars[0])<<3 | strings.IndexByte(alphabet, u.chars[1])>>2)
}
