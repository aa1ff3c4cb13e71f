package ni_test

import (
	"encoding/hex"
	"errors"
	"fmt"
	"testing"

	. "github.com/strongname/strongname/internal/testkit"
	"github.com/strongname/strongname/udf/ni"
)

type vectorFile struct {
	Algorithms []struct {
		Name ni.Algorithm
		ID   byte `json:"suite_id"`
		Bits int
	}
	Inputs map[string]string `json:"inputs_hex"`
	Names  []struct {
		Input, NI, Segment, NIH string

		Alg     ni.Algorithm
		Path    string `json:"well_known_path"`
		Numeric string `json:"nih_numeric"`
		Binary  string `json:"binary_hex"`
	}
	Parse []struct {
		Form, Text, Expect, Authority string

		Alg    ni.Algorithm
		Digest string `json:"digest_hex"`
		Params map[string]string
	}
	ToWellKnown []struct{ NI, Scheme, URL string } `json:"to_well_known"`
	Equal       []struct {
		A, B string
		Same bool
	}
	Luhn16 []struct{ Hex, Check string }
}

func TestExtraVectorsForWriting(t *testing.T) {
	file := ExtraVectors[vectorFile](t, "ni.json")
	Equal(t, "there are vectors", min(len(file.Names), len(file.ToWellKnown), len(file.Luhn16)) > 0, true)
	Equal(t, "algorithms", len(ni.Algorithms()), len(file.Algorithms))
	for _, v := range file.Algorithms {
		var id byte
		if binary, err := Must(ni.Sum(v.Name, nil)).Binary(); err == nil {
			id = binary[0]
		}
		Equal(t, string(v.Name), fmt.Sprint(id, v.Name.Bits()), fmt.Sprint(v.ID, v.Bits))
	}
	for _, v := range file.Names {
		n := Must(ni.Sum(v.Alg, Must(hex.DecodeString(file.Inputs[v.Input]))))
		numeric, _ := n.NumericNIH()
		binary, _ := n.Binary()
		Equal(t, "forms", [...]string{n.String(), n.Segment(), n.WellKnownPath(), n.NIH(), numeric, hex.EncodeToString(binary)},
			[...]string{v.NI, v.Segment, v.Path, v.NIH, v.Numeric, v.Binary})
	}
	for _, v := range file.ToWellKnown {
		Equal(t, v.NI, Must(Must(ni.Parse(v.NI)).WellKnownURL(v.Scheme)), v.URL)
	}
	for _, v := range file.Luhn16 {
		nih := Must(ni.ParseAny(fmt.Sprintf("nih:sha-256-%d;%s", 4*len(v.Hex), v.Hex))).NIH()
		Equal(t, v.Hex, nih[len(nih)-1:], v.Check)
	}
}

func TestExtraVectorsForReading(t *testing.T) {
	file := ExtraVectors[vectorFile](t, "ni.json")
	Equal(t, "there are vectors", min(len(file.Parse), len(file.Equal)) > 0, true)
	causes := map[string]error{"syntax": ni.ErrSyntax, "unknown-algorithm": ni.ErrAlgorithm, "wrong-length": ni.ErrLength, "check-digit": ni.ErrCheckDigit}
	for _, v := range file.Parse {
		n, err := ni.ParseAny(v.Text)
		if v.Form == "binary" {
			n, err = ni.ParseBinary(Must(hex.DecodeString(v.Text)))
		}
		if !errors.Is(err, causes[v.Expect]) {
			t.Errorf("%q: got %v, want %s", v.Text, err, v.Expect)
		}
		params := map[string]string{}
		for key := range n.Params() {
			params[key] = n.Params().Get(key)
		}
		Equal(t, v.Text, fmt.Sprintf("%s %x %s %q", n.Algorithm(), n.Digest(), n.Authority(), params),
			fmt.Sprintf("%s %s %s %q", v.Alg, v.Digest, v.Authority, v.Params))
		_, err = ni.Parse(v.Text)
		Equal(t, "Parse takes "+v.Text, err == nil, v.Form == "ni" && v.Expect == "ok")
	}
	for _, v := range file.Equal {
		Equal(t, v.A+" and "+v.B, Must(ni.ParseAny(v.A)).Equal(Must(ni.ParseAny(v.B))), v.Same)
	}
}
