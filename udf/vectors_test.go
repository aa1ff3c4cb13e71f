package udf_test

import (
	"encoding/hex"
	"testing"

	. "github.com/strongname/strongname/internal/testkit"
	"github.com/strongname/strongname/udf"
	"github.com/strongname/strongname/udf/locator"
	"github.com/strongname/strongname/udf/name"
)

type vector struct {
	UDF, Algorithm, Address string
	Bits, Compression       int
	ContentType             string `json:"content_type"`
	DataHex                 string `json:"data_hex"`
	Identifier              string `json:"content_identifier"`
	Position                string `json:"label_position"`
	PlainAddress            string `json:"plain_address"`
	CanonicalUDF            string `json:"canonical_udf"`
}

type vectorFile struct {
	Digests     []vector `json:"content_digest"`
	Identifiers []vector `json:"content_identifier"`
	Names       []vector `json:"sin_syntax"`
}

func TestExtraVectors(t *testing.T) {
	file := ExtraVectors[vectorFile](t, "udf.json")
	if len(file.Digests) == 0 || len(file.Identifiers) == 0 || len(file.Names) == 0 {
		t.Fatal("a section of the vectors is empty")
	}
	hashes := map[string]udf.Hash{"SHA-2-512": udf.SHA2, "SHA-3-512": udf.SHA3}
	for _, v := range file.Digests {
		content := hashes[v.Algorithm].Sum(Must(hex.DecodeString(v.DataHex)))
		got := Must(content.Digest(v.ContentType).Truncate(v.Bits))
		Equal(t, "digest", got.String(), v.UDF)
		Equal(t, "compression", got.Compression(), v.Compression)
		NoError(t, content.Verify(Must(udf.Parse(v.UDF)), v.ContentType))
	}
	for _, v := range file.Identifiers {
		Equal(t, "identifier", Must(locator.Identifier(Must(udf.Parse(v.UDF)), v.ContentType)).String(), v.Identifier)
	}
	forms := map[string]name.Form{"first": name.Compatible, "last": name.Mandatory}
	for _, v := range file.Names {
		address := Must(name.ParseAddress(v.Address))
		fingerprint := address.Domain.Labels()[0].Fingerprint
		Equal(t, "plain address", address.Plain(), v.PlainAddress)
		Equal(t, "form", address.Domain.Form(), forms[v.Position])
		Equal(t, "fingerprint", fingerprint.String(), v.CanonicalUDF)
		Equal(t, "bits", fingerprint.Precision(), v.Bits)
	}
}
