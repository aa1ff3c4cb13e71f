package condition

import (
	"fmt"
	"io"
	"slices"
)

// FromPrefix returns the condition that sub holds for the prefix followed by the message.
func FromPrefix(prefix []byte, sub Condition) (Condition, error) {
	if err := sub.CheckSupport(); err != nil {
		return Condition{}, err
	}
	encoded := encodeOctets(prefix)
	return hashed(TypePrefix, FeaturePrefix|sub.features, uint64(len(encoded))+sub.maxLength, encoded, sub.Binary())
}

// FulfillPrefix wraps sub, which must have been made for the prefix followed by the message.
func FulfillPrefix(prefix []byte, sub Fulfillment) (Fulfillment, error) {
	if sub.proof == nil {
		return Fulfillment{}, errEmpty
	}
	return fromPayload(TypePrefix, append(encodeOctets(prefix), sub.Binary()...))
}

type prefixProof struct {
	prefix []byte
	sub    proof
}

func (d *decoder) decodePrefix(payload []byte, depth int) (Condition, proof, error) {
	r := reader{rest: payload}
	prefix := r.octets("prefix")
	if r.err != nil {
		return Condition{}, nil, r.err
	}
	sub, err := d.fulfillment(r.rest, depth+1)
	if err != nil {
		return Condition{}, nil, err
	}
	c, err := FromPrefix(prefix, sub.condition)
	return c, prefixProof{prefix, sub.proof}, err
}

func (p prefixProof) check(outer, message []byte) error {
	return p.sub.check(slices.Concat(p.prefix, outer), message)
}

func (p prefixProof) describe(w io.Writer, indent string) {
	fmt.Fprintf(w, "prefix %+q\n%s", p.prefix, indent)
	p.sub.describe(w, indent+"  ")
}
