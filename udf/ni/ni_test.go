package ni_test

import (
	"errors"
	"testing"

	. "github.com/strongname/strongname/internal/testkit"
	"github.com/strongname/strongname/udf/ni"
)

const helloDigest = "f4OxZX_x_FO5LcGBSKHWXfwtSx-j1ncoSt3SABJtkGk"

func TestTheExamplesOfRFC6920(t *testing.T) {
	hello := []byte("Hello World!")
	full := Must(ni.Sum(ni.SHA256, hello))
	Equal(t, "name", full.String(), "ni:///sha-256;"+helloDigest)

	Equal(t, "path", full.WellKnownPath(), "/.well-known/ni/sha-256/"+helloDigest)

	hinted := Must(ni.Parse("NI://example.com/sha-256;" + helloDigest + "?ct=text/plain"))
	Equal(t, "equal despite hints", hinted.Equal(full), true)
	Equal(t, "authority", hinted.Authority(), "example.com")
	Equal(t, "matches", hinted.Matches(hello), true)
	Equal(t, "matches other data", hinted.Matches(hello[1:]), false)

	short := Must(ni.Parse("ni:///sha-256-32;f4OxZQ"))
	Equal(t, "truncated matches", short.Matches(hello), true)
	Equal(t, "truncated equals full", short.Equal(full), false)
	Equal(t, "truncated", short.Algorithm().Truncated(), true)
	Equal(t, "zero name matches", ni.Name{}.Matches(nil), false)
}

func TestParseRefusals(t *testing.T) {
	for text, want := range map[string]error{
		"ni:///sha-256;" + helloDigest + "=":      ni.ErrSyntax,
		"ni:///sha-256;" + helloDigest + "\n":     ni.ErrSyntax,
		"ni:///sha-256;" + helloDigest + "?a=%":   ni.ErrSyntax,
		"ni:///sha-256;" + helloDigest[:42] + "l": ni.ErrSyntax,
		"ni:///SHA-256;" + helloDigest:            ni.ErrAlgorithm,
		"ni:///sha-256;f4OxZQ":                    ni.ErrLength,
	} {
		if _, err := ni.Parse(text); !errors.Is(err, want) {
			t.Errorf("%q: got %v, want %v", text, err, want)
		}
	}
}
