package ni_test

import (
	"encoding/hex"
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

type vectorFile struct {
	Inputs map[string]string `json:"inputs_hex"`
	Names  []struct{ Input, Alg, NI string }
	Parse  []struct {
		Form, Text, Expect string
		Digest             string `json:"digest_hex"`
	}
}

func TestExtraVectors(t *testing.T) {
	file := ExtraVectors[vectorFile](t, "ni.json")
	Equal(t, "there are vectors", len(file.Names) > 0 && len(file.Parse) > 0, true)
	for _, v := range file.Names {
		Equal(t, v.Alg, Must(ni.Sum(ni.Algorithm(v.Alg), Must(hex.DecodeString(file.Inputs[v.Input])))).String(), v.NI)
	}
	causes := map[string]error{"syntax": ni.ErrSyntax, "unknown-algorithm": ni.ErrAlgorithm, "wrong-length": ni.ErrLength}
	for _, v := range file.Parse {
		if v.Form != "ni" {
			continue
		}
		n, err := ni.Parse(v.Text)
		Equal(t, v.Text+" gives "+v.Expect, errors.Is(err, causes[v.Expect]), true)
		Equal(t, "digest", hex.EncodeToString(n.Digest()), v.Digest)
	}
}

func FuzzParse(f *testing.F) {
	f.Add("ni://example.com:8443/sha-256;" + helloDigest + "?ct=text%2Fplain")
	f.Fuzz(func(t *testing.T, text string) {
		if n, err := ni.Parse(text); err == nil {
			Equal(t, "parsed again", Must(ni.Parse(n.String())), n)
		}
	})
}
