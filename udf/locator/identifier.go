package locator

import (
	"errors"

	"github.com/strongname/strongname/udf"
)

// IdentifierType is the content type that publishers derive identifiers with.
const IdentifierType = "application/udf-encryption"

// Revisions of the draft disagree, so a reader tries each of these in turn.
var identifierTypes = []string{IdentifierType, "UDFEncryption", "application/udf"}

// It is part of the published file names, so it cannot change.
const maxIdentifierPrecision = 440

// Identifier returns the file name that content is published under. It is a
// digest of value's text, so each precision of one fingerprint has its own, and
// it does not give away a value that is a key.
func Identifier(value udf.UDF, identifierType string) (udf.UDF, error) {
	const groupBits = 20
	wholeGroups := value.Precision() / groupBits
	if wholeGroups == 0 {
		return udf.UDF{}, errors.New("a UDF of fewer than four characters has no identifier")
	}
	digest := udf.SHA2.Sum([]byte(value.String())).Digest(identifierType)
	return digest.Truncate(min(maxIdentifierPrecision, 2*wholeGroups*groupBits))
}
