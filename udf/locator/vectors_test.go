package locator_test

import (
	"crypto/sha256"
	"encoding/hex"
	"encoding/json"
	"fmt"
	"testing"

	. "github.com/strongname/strongname/internal/testkit"
	"github.com/strongname/strongname/udf"
	"github.com/strongname/strongname/udf/locator"
)

func TestThePayloadPrintedInTheDAREDraft(t *testing.T) {
	seed := Must(hex.DecodeString("8a938bc44ff6df7b0b508d318d5cd63427d720406d645c9c43a70d6f5ef809fe"))
	const envelope = `[{"Salt": "0VLqWgR3EM9BZ1MkHNuEVQ"}, "ALOi_L3u0jl4Ke5yeUmXDJHBCFTZXffKs0WZNMwRMfR1PX25
		vSXcXPyxeEBJptXvmYd-OQLqZuzVfJxZw_nJjw"]`
	Equal(t, "plaintext", string(Must(locator.DecryptWithSeed(seed, []byte(envelope)))), "This is a test long enough to require multiple blocks")
}

type envelopeVector struct {
	Envelope  json.RawMessage
	Key       string `json:"key_udf"`
	KeyID     string `json:"recipient_kid"`
	Seed      string `json:"base_seed_hex"`
	Plaintext string `json:"plaintext_utf8"`
	SHA256    string `json:"plaintext_sha256"`
}

func TestExtraVectors(t *testing.T) {
	file := ExtraVectors[struct {
		URI      []struct{ URI, Host, UDF string }
		EARLs    []envelopeVector `json:"earl_envelope"`
		Payloads []envelopeVector `json:"dare_payload"`
	}](t, "udf.json")
	if len(file.URI) == 0 || len(file.EARLs) == 0 || len(file.Payloads) == 0 {
		t.Fatal("a section of the vectors is empty")
	}
	for _, v := range file.URI {
		uri := Must(locator.ParseURI(v.URI))
		Equal(t, "parts", uri, locator.URI{Host: v.Host, Value: Must(udf.Parse(v.UDF))})
		Equal(t, "text", uri.String(), v.URI)
	}
	for _, v := range file.EARLs {
		key := Must(udf.Parse(v.Key))
		Equal(t, "key ID", Must(key.KeyID()), v.KeyID)
		Equal(t, "plaintext", fmt.Sprintf("%x", sha256.Sum256(Must(locator.Open(key, v.Envelope, lenient)).Data)), v.SHA256)
	}
	for _, v := range file.Payloads {
		Equal(t, "plaintext", string(Must(locator.DecryptWithSeed(Must(hex.DecodeString(v.Seed)), v.Envelope))), v.Plaintext)
	}
}
