package condition

import (
	"fmt"
	"io"
)

// FulfillPreimage returns the fulfillment that reveals a secret of at most
// 65535 bytes. Its [Fulfillment.Condition] is the hash lock.
func FulfillPreimage(preimage []byte) (Fulfillment, error) {
	return fromPayload(TypePreimage, preimage)
}

type preimageProof struct{ size int }

func decodePreimage(payload []byte) (Condition, proof, error) {
	c, err := hashed(TypePreimage, FeaturePreimage, uint64(len(payload)), payload)
	return c, preimageProof{len(payload)}, err
}

// The fingerprint has matched, and a preimage says nothing about the message.
func (preimageProof) check(_, _ []byte) error { return nil }

func (p preimageProof) describe(w io.Writer, _ string) {
	fmt.Fprintf(w, "preimage of %d bytes\n", p.size)
}
