package udf

import (
	"bytes"
	"math/big"
	"testing"

	"github.com/cloudflare/circl/sign/ed448"
)

// SharePrime and EvaluateShares let the vectors check the steps of Split, which is random.
var (
	SharePrime     = sharePrime
	EvaluateShares = evaluateShares
)

func TestEd448PublicKeysAgreeWithTheLibraryAtTheStandardLength(t *testing.T) {
	for fill := range byte(8) {
		private := bytes.Repeat([]byte{fill}, ed448.SeedSize)
		info, err := ed448Key(private).publicKeyInfo()
		if want := ed448.NewKeyFromSeed(private)[ed448.SeedSize:]; err != nil || !bytes.HasSuffix(info, want) {
			t.Errorf("got %x, %v; want it to end in %x", info, err, want)
		}
	}
}

func TestAPrimeThatDoesNotSuitTheExponentIsPassedOver(t *testing.T) {
	const unsuitable = 14*rsaExponent + 1
	start := big.NewInt(unsuitable - 1)
	if first, chosen := nextPrime(start).Int64(), nextRSAPrime(start).Int64(); first != unsuitable || chosen <= first {
		t.Errorf("the first prime is %d and the one chosen %d", first, chosen)
	}
}
