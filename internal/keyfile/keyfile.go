// Package keyfile reads one key from a file as administrators have it: a private
// key (PKCS #8, PKCS #1, SEC 1), a public key (SubjectPublicKeyInfo, PKCS #1), or
// a certificate or chain, in PEM or DER. No error quotes key material.
package keyfile

import (
	"crypto"
	"crypto/x509"
	"errors"
	"fmt"
	"io"
	"os"
)

// MaxSize is the size of the largest file that is read.
const MaxSize = 1 << 20

// Errors that callers explain or recover from.
var (
	ErrNoKey     = errors.New("no key or certificate in PEM or DER form")
	ErrEncrypted = errors.New(`the key is encrypted; pipe it through "openssl pkey -in FILE" and name the file "-"`)
)

// A Key is what a file holds.
type Key struct {
	// Info is the DER SubjectPublicKeyInfo, exactly as a certificate has it.
	Info []byte
	// Public is nil for an algorithm that crypto/x509 does not know.
	Public crypto.PublicKey
	// Signer is nil unless the file has a private key that can sign.
	Signer crypto.Signer
	// Certificates are in the file's order. The first is the key's own.
	Certificates []*x509.Certificate
}

// String keeps the private key out of logs.
func (k Key) String() string { return fmt.Sprintf("key (%T)", k.Public) }

// Read takes "-" for stdin. Its errors name the file.
func Read(path string, stdin io.Reader) (Key, error) {
	input := stdin
	if path != "-" {
		file, err := os.Open(path)
		if err != nil {
			return Key{}, err
		}
		defer file.Close()
		input = file
	}
	data, err := io.ReadAll(io.LimitReader(input, MaxSize+1))
	if err != nil {
		return Key{}, err
	}
	key, err := Parse(data)
	if err != nil {
		return Key{}, fmt.Errorf("%s: %w", displayName(path), err)
	}
	return key, nil
}

// ReadSigner is like [Read], but needs a private key that can sign.
func ReadSigner(path string, stdin io.Reader) (crypto.Signer, error) {
	key, err := Read(path, stdin)
	if err == nil && key.Signer == nil {
		err = fmt.Errorf("%s: no private key that can sign", displayName(path))
	}
	return key.Signer, err
}

func displayName(path string) string {
	if path == "-" {
		return "standard input"
	}
	return path
}

// Parse reads a file's content. Apart from a certificate's issuers, everything
// in it must be about the same key.
func Parse(data []byte) (Key, error) {
	if len(data) > MaxSize {
		return Key{}, fmt.Errorf("larger than %d KiB, which no key file is", MaxSize>>10)
	}
	// DER goes first, since a certificate's own fields may hold text that looks like PEM.
	if key, err := parseDER(data); !errors.Is(err, ErrNoKey) {
		return key, err
	}
	return parsePEM(data)
}
