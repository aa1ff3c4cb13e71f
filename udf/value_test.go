package udf_test

import (
	"bytes"
	"encoding/hex"
	"errors"
	"math/rand/v2"
	"strings"
	"testing"

	. "github.com/strongname/strongname/internal/testkit"
	"github.com/strongname/strongname/udf"
)

func parse(text string) udf.UDF { return Must(udf.Parse(text)) }

func randomBytes(random *rand.Rand, size int) []byte {
	data := make([]byte, size)
	for i := range data {
		data[i] = byte(random.Uint32())
	}
	return data
}

// failure drops a result, for tests of errors.
func failure[T any](_ T, err error) error { return err }

func TestValuesPrintedInTheDrafts(t *testing.T) {
	for text, want := range map[string]string{
		"ND6M-3FGP-TEQ2-C3CA-47LI-LGDT-KRKP":    "fccd94cf9921a16c40e7d68598735454",
		"EBP6-ZN2L-4ZYR-CCSY-ESBF-IYOZ-WBKQ":    "5fecb74be671110a5824825461d9b055",
		"EC5P-GNKW-2C7N-WEJJ-65V2-FGU2-QBI3-HC": "baf33556d0bedb1129f76ba29a9a8051b3",
		"EA":                                    "",
	} {
		Equal(t, text, hex.EncodeToString(parse(text).Value()), want)
	}
	const oid = "OAYC-4MAH-AYBS-WZLQ-AUAA-GIYA-AQQK-5KNZ-2O74-QOOW-BUE5-ZWUN-EWVY-LYKD-DJX5-FCDT-TRUO-R3HQ-26J5-7XI"
	Equal(t, "OID sequence", Must(udf.FromValue(udf.KindOID, parse(oid).Value())).String(), oid)
	Equal(t, "key ID", Must(parse("EDRL-4MZP-3OUD-OZBS-SPZN-7OSO-OM").KeyID()), "EBQB-KJVT-BYND-4GE2-U65R-FZFH-4C7O")
}

func TestValuesOfEveryLengthSurviveTheTextForm(t *testing.T) {
	random := rand.New(rand.NewPCG(4, 1))
	for size := 1; size <= 200; size++ {
		value := randomBytes(random, size)
		got := parse(strings.ToLower(Must(udf.FromValue(udf.KindNonce, value)).String()))
		Equal(t, "value", hex.EncodeToString(got.Value()), hex.EncodeToString(value))
	}
}

func TestFromValueRefuses(t *testing.T) {
	ErrorContains(t, failure(udf.FromValue(udf.KindKey, nil)), "empty")
	ErrorContains(t, failure(udf.FromValue(udf.KindDigest, []byte{1})), "cannot be made")
	ErrorContains(t, failure(udf.FromValue(udf.KindOID, []byte{0x30, 0})), "DER")
	ErrorContains(t, failure(udf.FromValue(udf.KindSeed, bytes.Repeat([]byte{1}, 18))), "no known algorithm")
}

func TestNewKeysAndNoncesAreFreshAndLongEnough(t *testing.T) {
	for kind, generate := range map[udf.Kind]func(int) (udf.UDF, error){udf.KindKey: udf.NewKey, udf.KindNonce: udf.NewNonce} {
		first := Must(generate(136))
		Equal(t, "kind", first.Kind(), kind)
		Equal(t, "octets", len(first.Value()), 17)
		Equal(t, "repeats", first == Must(generate(136)), false)
		for _, bits := range []int{-8, 120, 130, 520} {
			ErrorContains(t, failure(generate(bits)), "multiple of 8 from 128 to 512")
		}
	}
}

func TestAuthenticatorsNeedTheKeyTypeContentAndLength(t *testing.T) {
	const key, printed = "NDD7-6CMX-H2FW-ISAL-K4VB-DQ3E-PEDM", "ABGM-G76T-7GPF-FTYH-SB2F-HBDF-SW6B"
	for _, c := range []struct {
		authenticator, data, contentType, key string
		want                                  error
	}{
		{printed, "Konrad is the traitor", "text/plain", key, nil},
		{printed[:24], "Konrad is the traitor", "text/plain", key, nil},
		{printed[:23], "Konrad is the traitor", "text/plain", key, udf.ErrWeak},
		{printed[:33] + "C", "Konrad is the traitor", "text/plain", key, udf.ErrMismatch},
		{printed, "Konrad is no traitor", "text/plain", key, udf.ErrMismatch},
		{printed, "Konrad is the traitor", "text/html", key, udf.ErrMismatch},
		{printed, "Konrad is the traitor", "text/plain", strings.ToLower(key), udf.ErrMismatch},
	} {
		if err := udf.SHA2.Sum([]byte(c.data)).VerifyAuthenticator(parse(c.authenticator), c.contentType, c.key); !errors.Is(err, c.want) {
			t.Errorf("%v: got %v", c, err)
		}
	}
	content := udf.SHA3.Sum(nil)
	authenticator := Must(content.Authenticator("a/b", key))
	Equal(t, "hash", authenticator.Hash(), udf.SHA3)
	NoError(t, content.VerifyAuthenticator(authenticator, "a/b", key))
	ErrorContains(t, content.VerifyAuthenticator(authenticator, "a/b", ""), "key is empty")
	ErrorContains(t, content.VerifyAuthenticator(content.Digest("a/b"), "a/b", key), `not "authenticator"`)
}

func TestImproveOnlyLengthensWhatMatches(t *testing.T) {
	short := parse("MDDK-7N6A-727A-JZNO-STRX-XKS7")
	Equal(t, "other content", failure(udf.SHA2.Sum(nil).Improve(short, "text/plain", 200)), udf.ErrMismatch)
	ErrorContains(t, failure(udf.SHA2.Sum([]byte("UDF Data Value")).Improve(short, "text/plain", 100)), "already has 120")
}

// Whatever parses can be given to any function, and its value is what its text says.
func FuzzValue(f *testing.F) {
	for _, seed := range []string{"EA", "SAA", "ZAAA-GAAB-AIBQ-IBIG-A4EA-SCQL-BQGQ-4DY", "OAYC-4MAH", "EC5P-GNKW-2C7N-WEJJ-65V2-FGU2-QBI3-HC"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		u, err := udf.Parse(text)
		if err != nil {
			return
		}
		Equal(t, "octets", len(u.Value()), u.Precision()/8-1)
		if again, err := udf.FromValue(u.Kind(), u.Value()); err == nil {
			Equal(t, "value", string(again.Value()), string(u.Value()))
		}
		if shares, err := udf.Split(u, 2, 2); err == nil {
			Equal(t, "recovered", string(Must(udf.Recover(shares...)).Value()), string(u.Value()))
		}
	})
}
