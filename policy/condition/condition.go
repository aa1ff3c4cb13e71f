package condition

import (
	"cmp"
	"crypto/sha256"
	"fmt"
	"slices"
)

const (
	fingerprintSize = 32
	// It bounds what a fulfillment can cost to read, and is far more than real ones need.
	maxSupportedLength = 1<<16 - 1
)

// A Condition says what a fulfillment must prove. Conditions can be compared
// with == and used as map keys. Nothing fulfills the zero value.
type Condition struct {
	typ         Type
	features    Features
	fingerprint string
	maxLength   uint64
}

// Parse reads the string form. It accepts any well-formed condition, since a
// threshold may carry one that cannot be verified: see [Condition.CheckSupport].
func Parse(text string) (Condition, error) {
	fields, err := splitFields(text, "cc:TYPE:BITMASK:FINGERPRINT:MAXLENGTH")
	if err != nil {
		return Condition{}, err
	}
	typ, typeErr := parseNumber(fields[0], "type", 16, 16)
	features, featuresErr := parseNumber(fields[1], "bitmask", 16, 64)
	fingerprint, fingerprintErr := parseBase64(fields[2], "fingerprint")
	maxLength, lengthErr := parseNumber(fields[3], "maximum length", 10, 64)
	if err := cmp.Or(typeErr, featuresErr, fingerprintErr, lengthErr); err != nil {
		return Condition{}, err
	}
	return wellFormed(Condition{Type(typ), Features(features), string(fingerprint), maxLength})
}

// ParseBinary is like [Parse] for the binary form.
func ParseBinary(data []byte) (Condition, error) {
	if len(data) > maxSize {
		return Condition{}, errTooLarge
	}
	r := reader{rest: data}
	c := Condition{r.typ(), Features(r.uint("bitmask")), string(r.octets("fingerprint")), r.uint("maximum length")}
	if err := r.end("condition"); err != nil {
		return Condition{}, err
	}
	return wellFormed(c)
}

func wellFormed(c Condition) (Condition, error) {
	switch {
	case c.features == 0:
		return Condition{}, malformed("the bitmask is zero")
	case c.typ.known() && len(c.fingerprint) != fingerprintSize:
		return Condition{}, malformed("the fingerprint has %d bytes, not %d", len(c.fingerprint), fingerprintSize)
	}
	return c, nil
}

// hashed returns a condition whose fingerprint is the SHA-256 of the parts.
func hashed(typ Type, features Features, maxLength uint64, parts ...[]byte) (Condition, error) {
	sum := sha256.Sum256(slices.Concat(parts...))
	c := Condition{typ, features | FeatureSHA256, string(sum[:]), maxLength}
	if err := c.CheckSupport(); err != nil {
		return Condition{}, err
	}
	return c, nil
}

// CheckSupport returns [ErrUnsupported] if the condition's own fields show that
// this package can verify no fulfillment of it.
func (c Condition) CheckSupport() error {
	if _, err := wellFormed(c); err != nil {
		return err
	}
	switch {
	case !c.typ.known():
		return unsupported("unknown condition %v", c.typ)
	case !knownFeatures.Has(c.features):
		return unsupported("unknown feature bits %#x", uint64(c.features&^knownFeatures))
	case c.maxLength > maxSupportedLength:
		return unsupported("the maximum length is above %d", maxSupportedLength)
	}
	return nil
}

// Verify returns nil if f fulfills the condition for the message. No signature
// is checked unless f is for this very condition.
func (c Condition) Verify(f Fulfillment, message []byte) error {
	if err := c.CheckSupport(); err != nil {
		return err
	}
	if f.proof == nil {
		return errEmpty
	}
	if f.condition != c {
		return fmt.Errorf("%w: %v", ErrMismatch, f.condition)
	}
	return f.proof.check(nil, message)
}

// Type returns the type of the outermost level.
func (c Condition) Type() Type { return c.typ }

// Features returns the bitmask. A condition cannot hide a feature that a
// fulfillment uses: [Condition.Verify] works the bitmask out again.
func (c Condition) Features() Features { return c.features }

// Fingerprint returns the key for Ed25519, and a hash for the other types.
func (c Condition) Fingerprint() []byte { return []byte(c.fingerprint) }

// MaxLength returns the draft's estimate of the largest payload. It is part of
// the condition's identity, but a payload can be a little larger.
func (c Condition) MaxLength() uint64 { return c.maxLength }

// String returns the string form.
func (c Condition) String() string {
	return fmt.Sprintf("cc:%x:%x:%s:%d", uint16(c.typ), uint64(c.features), base64url.EncodeToString(c.Fingerprint()), c.maxLength)
}

// Binary returns the binary form.
func (c Condition) Binary() []byte {
	return slices.Concat(encodeType(c.typ), encodeUint(uint64(c.features)), encodeOctets(c.Fingerprint()), encodeUint(c.maxLength))
}
