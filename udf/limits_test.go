package udf_test

import (
	"testing"

	. "github.com/strongname/strongname/internal/testkit"
	"github.com/strongname/strongname/udf"
)

func TestASeedOfTooFewOrTooManyBitsIsNotMade(t *testing.T) {
	for _, bits := range []int{120, 504} {
		ErrorContains(t, failure(udf.NewSeed(udf.Ed25519, udf.AnyUse, bits)), "from 128 to 496")
	}
}

func TestASeedThatIsOneOctetShortIsRefused(t *testing.T) {
	value := Must(udf.NewSeed(udf.Ed25519, udf.AnyUse, 128)).Value()
	Must(udf.FromValue(udf.KindSeed, value))
	ErrorContains(t, failure(udf.FromValue(udf.KindSeed, value[:len(value)-1])), "128 random bits")
}
