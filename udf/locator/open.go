package locator

import (
	"errors"
	"fmt"

	"github.com/ProtonMail/go-crypto/openpgp/aes/keywrap"
	"github.com/go-json-experiment/json"

	"github.com/strongname/strongname/internal/printable"
	"github.com/strongname/strongname/udf"
)

// Errors of [Open].
var (
	ErrWrongKey        = errors.New("the key does not open this envelope")
	ErrAltered         = errors.New("the envelope has been altered: its authenticator does not match")
	ErrUnauthenticated = errors.New("the envelope has no authenticator, so changes to it cannot be detected")
)

// OpenOptions relax what [Open] demands.
type OpenOptions struct {
	// AllowUnauthenticated accepts an envelope with no authenticator, as other
	// software writes them. Whoever stores one can then remove an authenticator
	// and alter the content, and may learn it by watching which changes open.
	AllowUnauthenticated bool
}

// Open checks a DARE envelope's authenticator, and only then decrypts it.
func Open(key udf.UDF, data []byte, options OpenOptions) (Content, error) {
	if key.Kind() != udf.KindKey {
		return Content{}, fmt.Errorf("an envelope is opened with a key (E), and this UDF is of kind %q", key.Kind())
	}
	if len(data) > MaxEnvelopeSize {
		return Content{}, fmt.Errorf("the envelope is larger than %d MiB", MaxEnvelopeSize>>20)
	}
	e, err := parseEnvelope(data)
	switch {
	case err != nil:
		return Content{}, fmt.Errorf("not a DARE envelope: %w", err)
	case e.header.Cipher != cipherName:
		return Content{}, fmt.Errorf(`the envelope's cipher is "%s", and only %s is supported`, printable.ASCII(e.header.Cipher, 40), cipherName)
	case len(e.header.Salt) < minSaltSize:
		return Content{}, fmt.Errorf("the envelope's salt is shorter than %d octets", minSaltSize)
	}
	// The unwrap has its own check, which tells a wrong key from a changed envelope.
	seed, err := e.unwrapSeed(key)
	if err != nil {
		return Content{}, err
	}
	if e.trailer.Authenticator != "" || !options.AllowUnauthenticated {
		if err := e.verify(key); err != nil {
			return Content{}, err
		}
	}
	var meta metadata
	if len(e.header.Metadata) > 0 && json.Unmarshal(without(e.header.Metadata, "\r\n\t"), &meta) != nil {
		return Content{}, errors.New("the envelope's metadata is malformed")
	}
	plain, err := decrypt(seed, e.header.Salt, e.payload)
	if err != nil {
		return Content{}, err
	}
	return Content{plain, meta.ContentType}, nil
}

// unwrapSeed tries every recipient, since a key's ID is only a hint.
func (e *envelope) unwrapSeed(key udf.UDF) ([]byte, error) {
	kek, err := wrappingKey(key)
	if err != nil {
		return nil, err
	}
	for _, r := range e.header.Recipients {
		if r.Ephemeral != nil {
			continue // for a public key
		}
		if seed, err := keywrap.Unwrap(kek, r.WrappedSeed); err == nil && len(seed) == aesKeySize {
			return seed, nil
		}
	}
	return nil, ErrWrongKey
}

func (e *envelope) verify(key udf.UDF) error {
	if e.trailer.Authenticator == "" {
		return ErrUnauthenticated
	}
	// The trailer is not covered, so its writer must not get to choose the precision.
	authenticator, err := udf.Parse(e.trailer.Authenticator)
	if err != nil || authenticator.Precision() < authenticatorPrecision {
		return ErrAltered
	}
	covered, err := e.authenticated()
	if err != nil {
		return err
	}
	if covered.VerifyAuthenticator(authenticator, authenticatorType, key.String()) != nil {
		return ErrAltered
	}
	return nil
}
