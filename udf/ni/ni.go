// Package ni reads and writes the "ni:" hash names of RFC 6920:
//
//	ni:///sha-256;f4OxZX_x_FO5LcGBSKHWXfwtSx-j1ncoSt3SABJtkGk
//
// A public key is named by the hash of its DER SubjectPublicKeyInfo.
package ni

import (
	"encoding/base64"
	"errors"
	"fmt"
	"net/url"
	"regexp"
	"strings"
)

// Errors of [Parse] and [Sum].
var (
	ErrSyntax    = errors.New("not an ni: name")
	ErrAlgorithm = errors.New("unknown hash algorithm")
	ErrLength    = errors.New("wrong digest length")
)

// A Name is an algorithm and a digest, with optional hints on where and what
// the content is. Compare names with [Name.Equal].
type Name struct {
	algorithm Algorithm
	digest    string
	authority string
	query     string
}

var uriSyntax = regexp.MustCompile(`^[nN][iI]://([\w.~%!$&'()*+,=:@\[\]-]*)/([\w.~-]+);([\w-]+)(?:\?([\w.~%!$&'()*+,;=:@/?-]*))?$`)

// Parse reads the URI form.
func Parse(text string) (Name, error) {
	parts := uriSyntax.FindStringSubmatch(text)
	if parts == nil {
		return Name{}, fmt.Errorf("%w: expected ni:///ALGORITHM;DIGEST, with the digest in unpadded base64url", ErrSyntax)
	}
	n := Name{authority: parts[1], algorithm: Algorithm(parts[2]), query: parts[4]}
	s, err := n.algorithm.suite()
	if err != nil {
		return Name{}, err
	}
	digest, err := base64.RawURLEncoding.Strict().DecodeString(parts[3])
	if err != nil {
		return Name{}, fmt.Errorf("%w: the digest is cut short or its last character is wrong", ErrSyntax)
	}
	if len(digest) != s.size {
		return Name{}, fmt.Errorf("%w: %s has %d bytes, not %d", ErrLength, n.algorithm, s.size, len(digest))
	}
	if _, err := url.PathUnescape(n.query); err != nil {
		return Name{}, fmt.Errorf("%w: %w", ErrSyntax, err)
	}
	n.digest = string(digest)
	return n, nil
}

// Sum names data.
func Sum(algorithm Algorithm, data []byte) (Name, error) {
	s, err := algorithm.suite()
	if err != nil {
		return Name{}, err
	}
	state := s.hash.New()
	state.Write(data)
	return Name{algorithm: algorithm, digest: string(state.Sum(nil)[:s.size])}, nil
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

// Authority returns the host that may serve the content, or "".
func (n Name) Authority() string { return n.authority }

// WellKnownPath returns where a web server keeps the content (RFC 6920 section 4).
func (n Name) WellKnownPath() string {
	return "/.well-known/ni/" + string(n.algorithm) + "/" + base64.RawURLEncoding.EncodeToString(n.Digest())
}

// String returns the URI form.
func (n Name) String() string {
	uri := fmt.Sprintf("ni://%s/%s;%s?%s", n.authority, n.algorithm, base64.RawURLEncoding.EncodeToString(n.Digest()), n.query)
	if n.query == "" {
		return strings.TrimSuffix(uri, "?")
	}
	return uri
}
