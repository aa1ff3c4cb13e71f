package udf

import (
	"crypto/hkdf"
	"crypto/hmac"
	"crypto/sha512"
	"errors"
)

func (h Hash) authenticatorOctet() byte {
	if h == SHA3 {
		return 1
	}
	return 0
}

// Authenticator returns the content's keyed digest at [MaxPrecision]. The key
// is used exactly as written, case and dashes included. It is not stretched, so
// use the text of a nonce and not a password.
func (c Content) Authenticator(contentType, key string) (UDF, error) {
	if key == "" {
		return UDF{}, errors.New("the key is empty")
	}
	macKey, err := hkdf.Key(c.hash.new, []byte(key), []byte("KeyedUDFMaster"), "KeyedUDFExpand", sha512.Size)
	if err != nil {
		return UDF{}, err
	}
	mac := hmac.New(c.hash.new, macKey)
	mac.Write(c.withType(contentType))
	return encode(c.hash.authenticatorOctet(), mac.Sum(nil)).cut(MaxPrecision), nil
}

// VerifyAuthenticator is like [Content.Verify] for a keyed digest. It compares
// in constant time.
func (c Content) VerifyAuthenticator(authenticator UDF, contentType, key string) error {
	if err := authenticator.expect(KindAuthenticator); err != nil {
		return err
	}
	if err := authenticator.checkWorkFactor(); err != nil {
		return err
	}
	full, err := c.Authenticator(contentType, key)
	if err != nil {
		return err
	}
	if !hmac.Equal([]byte(full.cut(authenticator.Precision()).chars), []byte(authenticator.chars)) {
		return ErrMismatch
	}
	return nil
}
