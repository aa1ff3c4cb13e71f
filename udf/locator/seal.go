package locator

import (
	"crypto/rand"
	"errors"
	"fmt"

	"github.com/ProtonMail/go-crypto/openpgp/aes/keywrap"
	"github.com/go-json-experiment/json"

	"github.com/strongname/strongname/udf"
)

// Envelopes are held in memory, because nothing may be released before the end is checked.
const (
	MaxContentSize  = 64 << 20
	MaxEnvelopeSize = 96 << 20
)

const (
	// The version is in the content type, so another layout cannot verify as this one.
	authenticatorType      = "application/vnd.sin.dare-authenticator.v1"
	authenticatorPrecision = 260

	// 128 bits, since the server sees a digest of the key and can guess at it offline.
	minKeySize = 16
	// The type goes into the header, and RFC 6838 allows 127 characters on each side of the slash.
	maxTypeLength = 255
)

// Content is what an envelope holds.
type Content struct {
	Data []byte
	// Type is a media type, or empty. It is authenticated but not encrypted.
	Type string
}

// Seal encrypts content under a key of at least 128 bits, as a DARE envelope
// with an authenticator in its trailer. Publish it under the key's [Identifier].
//
// Use a key once: every envelope under it has the same file name, and a server
// could answer with any of them.
func Seal(key udf.UDF, content Content) ([]byte, error) {
	keyID, err := key.KeyID()
	switch {
	case err != nil:
		return nil, err
	case len(key.Value()) < minKeySize:
		return nil, fmt.Errorf("the key is too short: it needs %d bits", 8*minKeySize)
	case len(content.Data) > MaxContentSize:
		return nil, fmt.Errorf("the content is larger than %d MiB", MaxContentSize>>20)
	case len(content.Type) > maxTypeLength:
		return nil, fmt.Errorf("the content type is longer than %d bytes", maxTypeLength)
	}
	random := make([]byte, aesKeySize+minSaltSize)
	if _, err := rand.Read(random); err != nil {
		return nil, err
	}
	seed, salt := random[:aesKeySize], random[aesKeySize:]
	kek, err := wrappingKey(key)
	if err != nil {
		return nil, err
	}
	wrapped, err := keywrap.Wrap(kek, seed)
	if err != nil {
		return nil, err
	}
	e := &envelope{header: header{Cipher: cipherName, Salt: salt, Recipients: []recipient{{KeyID: keyID, WrappedSeed: wrapped}}}}
	if content.Type != "" {
		if e.header.Metadata, err = json.Marshal(metadata{content.Type}); err != nil {
			return nil, errors.New("the content type is not UTF-8")
		}
	}
	if e.payload, err = encrypt(seed, salt, content.Data); err != nil {
		return nil, err
	}
	if err := e.authenticate(key); err != nil {
		return nil, err
	}
	return e.marshal()
}

func (e *envelope) authenticate(key udf.UDF) (err error) {
	if e.headerJSON, err = json.Marshal(e.header); err != nil {
		return err
	}
	if err := e.headerJSON.Canonicalize(); err != nil {
		return err
	}
	covered, err := e.authenticated()
	if err != nil {
		return err
	}
	full, err := covered.Authenticator(authenticatorType, key.String())
	if err != nil {
		return err
	}
	short, err := full.Truncate(authenticatorPrecision)
	e.trailer.Authenticator = short.String()
	return err
}
