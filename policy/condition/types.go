package condition

import (
	"fmt"
	"strings"
)

// A Type says how a condition is fulfilled.
type Type uint16

// The types, numbered as in the draft's registry and not its ASN.1.
const (
	TypePreimage Type = iota
	TypePrefix
	TypeThreshold
	TypeRSA
	TypeEd25519
)

var typeNames = []string{"preimage", "prefix", "threshold", "RSA", "Ed25519"}

func (t Type) known() bool { return int(t) < len(typeNames) }

func (t Type) String() string {
	if !t.known() {
		return fmt.Sprintf("type %#x", uint16(t))
	}
	return typeNames[t]
}

// Features is a condition's bitmask: what it and everything beneath it use.
type Features uint64

// The feature bits.
const (
	FeatureSHA256 Features = 1 << iota
	FeaturePreimage
	FeaturePrefix
	FeatureThreshold
	FeatureRSA
	FeatureEd25519

	knownFeatures = FeatureEd25519<<1 - 1
)

// Has reports whether every bit of other is set.
func (f Features) Has(other Features) bool { return f&other == other }

func (f Features) String() string {
	var names []string
	for bit, name := range []string{"SHA-256", "preimage", "prefix", "threshold", "RSA-PSS", "Ed25519"} {
		if f.Has(1 << bit) {
			names = append(names, name)
		}
	}
	if unknown := f &^ knownFeatures; unknown != 0 {
		names = append(names, fmt.Sprintf("unknown %#x", uint64(unknown)))
	}
	return strings.Join(names, ", ")
}
