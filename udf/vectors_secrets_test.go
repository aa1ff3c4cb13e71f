package udf_test

import (
	"encoding/hex"
	"fmt"
	"math/big"
	"strings"
	"testing"

	. "github.com/strongname/strongname/internal/testkit"
	"github.com/strongname/strongname/udf"
)

type secretVector struct {
	vector
	Key, Scheme, D, P, Q string
	Threshold            int
	Shares, Coefficients []string
	ValueHex             string `json:"value_hex"`
	KeyHex               string `json:"key_hex"`
	SecretHex            string `json:"secret_hex"`
	SecretUDF            string `json:"secret_udf"`
	EncodesBack          bool   `json:"encodes_back"`
}

type secretVectorFile struct {
	Authenticator, Nonce, OID, Shamir []secretVector

	Keys        []secretVector `json:"encryption_key"`
	Derivations []secretVector `json:"key_derivation"`
	Primes      []struct {
		Offsets []int64 `json:"offsets_for_1_to_64_octets"`
	} `json:"shamir_primes"`
}

func section[T any](t *testing.T, vectors []T) []T {
	t.Helper()
	if len(vectors) == 0 {
		t.Fatal("a section of the vectors is empty")
	}
	return vectors
}

func TestExtraVectorsOfValues(t *testing.T) {
	file := ExtraVectors[secretVectorFile](t, "udf.json")
	for _, v := range section(t, file.Authenticator) {
		full := Must(udf.SHA2.Sum(Must(hex.DecodeString(v.DataHex))).Authenticator(v.ContentType, v.Key))
		Equal(t, "authenticator", Must(full.Truncate(v.Bits)).String(), v.UDF)
	}
	for kind, vectors := range map[udf.Kind][]secretVector{udf.KindNonce: file.Nonce, udf.KindKey: file.Keys, udf.KindOID: file.OID} {
		for _, v := range section(t, vectors) {
			u := parse(v.UDF)
			Equal(t, "kind", u.Kind(), kind)
			Equal(t, "value", hex.EncodeToString(u.Value()), v.ValueHex)
			Equal(t, "encodes back", Must(udf.FromValue(kind, u.Value())) == u, v.EncodesBack)
		}
	}
}

func TestExtraVectorsOfShares(t *testing.T) {
	file := ExtraVectors[secretVectorFile](t, "udf.json")
	for i, offset := range section(t, file.Primes[0].Offsets) {
		prime := udf.SharePrime(i + 1)
		Equal(t, "offset", prime.SetBit(prime, 8*(i+1), 0).Int64(), offset)
	}
	for _, v := range section(t, file.Shamir) {
		for i := range len(v.Shares) - v.Threshold + 1 {
			Equal(t, "secret", Must(recoverFrom(strings.Join(v.Shares[i:], " "))).String(), v.SecretUDF)
		}
		if v.Coefficients == nil {
			continue
		}
		secret := Must(hex.DecodeString(v.SecretHex))
		polynomial := []*big.Int{new(big.Int).SetBytes(secret)}
		for _, text := range v.Coefficients {
			coefficient, _ := new(big.Int).SetString(text, 10)
			polynomial = append(polynomial, coefficient)
		}
		shares, _ := udf.EvaluateShares(polynomial, udf.SharePrime(len(secret)), len(secret), len(v.Shares))
		Equal(t, "shares", fmt.Sprint(shares), fmt.Sprint(v.Shares))
	}
}

func TestExtraVectorsOfKeyPairs(t *testing.T) {
	for _, v := range section(t, ExtraVectors[secretVectorFile](t, "udf.json").Derivations) {
		raw := rawKey(v.UDF, udf.DeriveOptions{Algorithm: Must(udf.ParseAlgorithm(v.Algorithm)), Draft13: v.Scheme == "printed"})
		switch {
		case v.P != "":
			Equal(t, "p", decimal(raw[:len(raw)/2]), v.P)
			Equal(t, "q", decimal(raw[len(raw)/2:]), v.Q)
		case v.D != "":
			Equal(t, v.Algorithm, decimal(raw), v.D)
		default:
			Equal(t, v.Algorithm, hex.EncodeToString(raw), v.KeyHex)
		}
	}
}
