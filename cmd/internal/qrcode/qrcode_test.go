package qrcode

import (
	"strings"
	"testing"

	. "github.com/strongname/strongname/internal/testkit"
)

// At level M, version 3 (29 modules) holds 61 alphanumeric characters but 42 bytes.
func TestUpperCaseGetsTheAlphanumericMode(t *testing.T) {
	const earl = "UDF://EXAMPLE.COM/EBP6-ZN2L-4ZYR-CCSY-ESBF-IYOZ-WBKQ"
	Equal(t, "upper case", Must(New(earl)).size(), 29+2*quietZone)
	Equal(t, "lower case", Must(New(strings.ToLower(earl))).size(), 33+2*quietZone)
}

func TestTooMuchTextIsNotRepeated(t *testing.T) {
	_, err := New(strings.Repeat("SECRET", 1000))
	ErrorContains(t, err, "too long")
	Lacks(t, err.Error(), "SECRET")
}
