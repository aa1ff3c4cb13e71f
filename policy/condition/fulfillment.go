package condition

import (
	"bytes"
	"fmt"
	"io"
	"strings"
)

// These bound what one fulfillment can cost. The package comment states them.
const (
	maxSize       = 128 << 10 // twice the largest supported maxLength, which runs a little low
	maxDepth      = 16
	maxParts      = 1024
	maxSignatures = 256 // each hashes the message again
)

var (
	errTooLarge = unsupported("larger than %d KiB in binary form", maxSize>>10)
	errEmpty    = malformed("the fulfillment is the zero value")
)

// A Fulfillment is a well-formed claim to meet a supported condition. Only
// [Condition.Verify] says whether the claim is true. It is immutable.
type Fulfillment struct {
	condition Condition
	payload   []byte
	proof     proof
}

// A proof is a decoded payload.
type proof interface {
	// check is for the bytes of prefix and then message. They stay apart so that
	// only a signature has to copy a large message.
	check(prefix, message []byte) error
	// describe finishes the current line, and indents any further ones.
	describe(w io.Writer, indent string)
}

// ParseFulfillment reads the string form.
func ParseFulfillment(text string) (Fulfillment, error) {
	fields, err := splitFields(text, "cf:TYPE:PAYLOAD")
	if err != nil {
		return Fulfillment{}, err
	}
	typ, err := parseNumber(fields[0], "type", 16, 16)
	if err != nil {
		return Fulfillment{}, err
	}
	payload, err := parseBase64(fields[1], "payload")
	if err != nil {
		return Fulfillment{}, err
	}
	return fromPayload(Type(typ), payload)
}

// ParseBinaryFulfillment reads the binary form.
func ParseBinaryFulfillment(data []byte) (Fulfillment, error) {
	if len(data) > maxSize {
		return Fulfillment{}, errTooLarge
	}
	return new(decoder).fulfillment(bytes.Clone(data), 1)
}

// fromPayload serves the constructors too, so they make nothing that a reader would refuse.
func fromPayload(typ Type, payload []byte) (Fulfillment, error) {
	return ParseBinaryFulfillment(append(encodeType(typ), encodeOctets(payload)...))
}

// A decoder counts what one fulfillment has used, over all its levels.
type decoder struct {
	parts, signatures int
	search            search
}

func (d *decoder) countPart() error {
	if d.parts++; d.parts > maxParts {
		return unsupported("more than %d parts", maxParts)
	}
	return nil
}

func (d *decoder) fulfillment(data []byte, depth int) (f Fulfillment, err error) {
	r := reader{rest: data}
	typ, payload := r.typ(), r.octets("payload")
	if err := r.end("payload"); err != nil {
		return Fulfillment{}, err
	}
	if depth > maxDepth {
		return Fulfillment{}, unsupported("more than %d levels", maxDepth)
	}
	if err := d.countPart(); err != nil {
		return Fulfillment{}, err
	}
	switch f.payload = payload; typ {
	case TypePreimage:
		f.condition, f.proof, err = decodePreimage(payload)
	case TypePrefix:
		f.condition, f.proof, err = d.decodePrefix(payload, depth)
	case TypeThreshold:
		f.condition, f.proof, err = d.decodeThreshold(payload, depth)
	case TypeRSA:
		d.signatures++
		f.condition, f.proof, err = decodeRSA(payload)
	case TypeEd25519:
		d.signatures++
		f.condition, f.proof, err = decodeEd25519(payload)
	default:
		err = unsupported("unknown fulfillment %v", typ)
	}
	if err != nil {
		return Fulfillment{}, err
	}
	if d.signatures > maxSignatures {
		return Fulfillment{}, unsupported("more than %d signatures", maxSignatures)
	}
	return f, nil
}

// Condition returns the one condition that f can fulfill.
func (f Fulfillment) Condition() Condition { return f.condition }

// String returns the string form.
func (f Fulfillment) String() string {
	return fmt.Sprintf("cf:%x:%s", uint16(f.condition.typ), base64url.EncodeToString(f.payload))
}

// Binary returns the binary form.
func (f Fulfillment) Binary() []byte {
	return append(encodeType(f.condition.typ), encodeOctets(f.payload)...)
}

// Outline describes the tree for people, in a line of printable ASCII for each
// part. It shows no preimage. The wording may change between releases.
func (f Fulfillment) Outline() string {
	var text strings.Builder
	if f.proof != nil {
		f.proof.describe(&text, "  ")
	}
	return text.String()
}
