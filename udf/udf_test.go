package udf_test

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"
	"testing/iotest"

	. "github.com/strongname/strongname/internal/testkit"
	"github.com/strongname/strongname/udf"
)

func TestDigestsPrintedInTheDrafts(t *testing.T) {
	for _, c := range []struct {
		hash        udf.Hash
		data, want  string
		compression int
	}{
		{udf.SHA2, "UDF Data Value", "MDDK-7N6A-727A-JZNO-STRX", 0},
		{udf.SHA2, "UDF Data Value", "MDDK-7N6A-727A-JZNO-STRX-XKS7-DJAF-XI6O-ZSLU-2VOA-TZQ6-JMHP-TSXP", 0},
		{udf.SHA3, "UDF Data Value", "KCFI-NCQG-DRKG-47R7-OVPT-TCHZ-7UXY", 0},
		{udf.SHA2, "UDF Content Data", "MB5S-R4AJ-3FBT-7NHO-T26Z-2E6Y-WFH4", 0},
		{udf.SHA3, "UDF Content Data", "KCM5-7VB6-IJXJ-WKHX-NZQF-OKGZ-EWVN", 0},
		{udf.SHA2, "UDF Compressed Document 4187123", "MGHB-JWIZ-J3LA-EEWD-GCT3-WX6H-C5W2", 20},
		{udf.SHA3, "UDF Compressed Document 774665", "KEJI-Y225-BDUG-XX22-MXKE-5ITF-YVYM", 20},
	} {
		want := Must(udf.Parse(c.want))
		got := Must(c.hash.Sum([]byte(c.data)).Digest("text/plain").Truncate(want.Precision()))
		Equal(t, c.data, got.String(), c.want)
		Equal(t, "hash", want.Hash(), c.hash)
		Equal(t, "work factor", want.WorkFactor(), want.Precision()-8+c.compression)
	}
}

func TestVerifyRefusesAWorkFactorUnder92(t *testing.T) {
	for _, c := range []struct {
		data, fingerprint string
		want              error
	}{
		{"UDF Data Value", "MDDK-7N6A-727A-JZNO-STRX", nil},
		{"UDF Data Value", "MDDK-7N6A-727A-JZNO-STR", udf.ErrWeak},
		{"UDF Compressed Document 4187123", "MGHB-JWIZ-J3LA-EEWD", nil},
		{"UDF Compressed Document 4187123", "MGHB-JWIZ-J3LA-EEW", udf.ErrWeak},
		// The right digest under a type octet that claims compression it lacks.
		{"UDF Data Value", "MHDK-7N6A-727A-JZNO", udf.ErrMismatch},
	} {
		err := udf.SHA2.Sum([]byte(c.data)).Verify(Must(udf.Parse(c.fingerprint)), "text/plain")
		if !errors.Is(err, c.want) {
			t.Errorf("%s: got %v, want %v", c.fingerprint, err, c.want)
		}
	}
	ErrorContains(t, udf.SHA2.Sum(nil).Verify(udf.UDF{}, "text/plain"), "not a content digest")
}

func TestEveryCharacterCountsAtEveryPrecision(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 1))
	for range 500 {
		hash := udf.Hash(random.IntN(2))
		data := fmt.Sprint(random.Uint64())
		content := Must(hash.SumReader(iotest.OneByteReader(strings.NewReader(data))))
		chars := []byte(strings.ReplaceAll(hash.Sum([]byte(data)).Digest("a/b").String(), "-", ""))[:20+random.IntN(81)]
		NoError(t, content.Verify(Must(udf.Parse(strings.ToLower(string(chars)))), "a/b"))
		ErrorContains(t, content.Verify(Must(udf.Parse(string(chars))), "A/b"), "does not match")

		at := 2 + random.IntN(len(chars)-2)
		chars[at] = strings.Replace("AB", string(chars[at]), "", 1)[0]
		ErrorContains(t, content.Verify(Must(udf.Parse(string(chars))), "a/b"), "does not match")
	}
}

func TestParseKeepsSpareBitsAndRegroups(t *testing.T) {
	for text, want := range map[string]string{
		"mb2gk-6duf5-ygyyl-jny5e-rwshz":          "MB2G-K6DU-F5YG-YYLJ-NY5E-RWSH-Z digest 125",
		"-EC5PGNKW2C7N--WEJJ65V2FGU2QBI3HC-":     "EC5P-GNKW-2C7N-WEJJ-65V2-FGU2-QBI3-HC key 150",
		"ND6M-3FGP-TEQ2-C3CA-47LI-LGDT-KRKP":     "ND6M-3FGP-TEQ2-C3CA-47LI-LGDT-KRKP nonce 140",
		"ABGM-G76T-7GPF-FTYH-SB2F-HBDF-SW6B":     "ABGM-G76T-7GPF-FTYH-SB2F-HBDF-SW6B authenticator 140",
		"ZAAA-GAAB-AIBQ-IBIG-A4EA-SCQL-BQGQ-4DY": "ZAAA-GAAB-AIBQ-IBIG-A4EA-SCQL-BQGQ-4DY seed 155",
	} {
		u := Must(udf.Parse(text))
		Equal(t, text, fmt.Sprint(u, " ", u.Kind(), " ", u.Precision()), want)
	}
}

func TestParseNamesTheCause(t *testing.T) {
	for text, want := range map[string]string{
		"":                             "too short",
		"M---":                         "too short",
		"MDDK-7N0A":                    "character 8, '0', is not allowed in a UDF (probably a mistyped O)",
		"MDDK 7N6A":                    "character 5",
		"MDDK-7N6A==":                  "character 10",
		"MDD\u212a":                    "character 4", // the Kelvin sign folds to k
		"MUDK-7N6A":                    "no type of UDF begins with MU",
		"MD" + strings.Repeat("A", 99): "at most 500 bits",
	} {
		_, err := udf.Parse(text)
		ErrorContains(t, err, want)
	}
}

func TestTruncateWritesWholeGroupsOfDigestsOnly(t *testing.T) {
	for _, precision := range []int{-20, 0, 125, 520} {
		_, err := udf.SHA2.Sum(nil).Digest("a/b").Truncate(precision)
		ErrorContains(t, err, "multiple of 20")
	}
	_, err := Must(udf.Parse("EBP6-ZN2L-4ZYR-CCSY-ESBF-IYOZ-WBKQ")).Truncate(100)
	ErrorContains(t, err, "only a digest")
}

func FuzzParse(f *testing.F) {
	f.Add("mb2gk-6duf5-ygyyl-jny5e-rwshz")
	f.Add("EC5P-GNKW-2C7N-WEJJ-65V2-FGU2-QBI3-HC")
	f.Fuzz(func(t *testing.T, text string) {
		if u, err := udf.Parse(text); err == nil {
			Equal(t, "parsed again", Must(udf.Parse(u.String())), u)
			Equal(t, "work factor is within precision and compression", u.WorkFactor() <= u.Precision()+50, true)
		}
	})
}
