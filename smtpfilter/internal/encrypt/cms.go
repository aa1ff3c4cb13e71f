package encrypt

import (
	"bufio"
	"bytes"
	"crypto/x509"
	"encoding/asn1"
	"io"

	"github.com/smallstep/pkcs7"
	"golang.org/x/crypto/cryptobyte"
	tags "golang.org/x/crypto/cryptobyte/asn1"
)

// An envelope's recipients must lie within this many bytes.
const maxRecipientBytes = 256 << 10

var (
	oidAuthEnvelopedData = asn1.ObjectIdentifier{1, 2, 840, 113549, 1, 9, 16, 1, 23}
	tagZero              = tags.Tag(0).ContextSpecific()
)

// isEnvelopeFor wants one whole CMS envelope (RFC 5652 section 6, or RFC 5083) that
// the certificate's key opens, and nothing after it. The pkcs7 library does not
// show the recipients, and would need all of it in memory.
func isEnvelopeFor(input io.Reader, certificate *x509.Certificate) bool {
	r := &berReader{in: bufio.NewReader(input)}
	if !r.enter(tags.SEQUENCE) {
		return false
	}
	kind := readOID(r)
	authenticated := kind.EqualASN1OID(oidAuthEnvelopedData)
	if !authenticated && !kind.EqualASN1OID(pkcs7.OIDEnvelopedData) {
		return false
	}
	var noText textDetector
	if !r.enter(tagZero.Constructed()) || !r.enter(tags.SEQUENCE) || !r.copyValue(&noText, tags.INTEGER) {
		return false
	}
	if r.at(tagZero.Constructed()) && !r.copyValue(io.Discard, tagZero.Constructed()) { // the sender's certificates
		return false
	}
	if !hasRecipient(r, certificate) || !readEncryptedContent(r, &noText) || noText.endsInText() {
		return false
	}
	if authenticated && !r.copyValue(&noText, tags.OCTET_STRING) { // the MAC
		return false
	}
	// Attributes may follow, but they would be in the clear.
	return !noText.endsInText() && r.finish()
}

func readOID(r *berReader) (oid x509.OID) {
	if tag, contents, ok := r.value(maxRecipientBytes); ok && tag == tags.OBJECT_IDENTIFIER {
		_ = oid.UnmarshalBinary(contents) // an error leaves it equal to none
	}
	return oid
}

// hasRecipient reads all of the RecipientInfos.
func hasRecipient(r *berReader, certificate *x509.Certificate) (found bool) {
	if !r.enter(tags.SET) {
		return false
	}
	for r.more() {
		tag, contents, ok := r.value(maxRecipientBytes)
		if !ok {
			return false
		}
		recipient := cryptobyte.String(contents)
		found = found || tag == tags.SEQUENCE && recipient.SkipASN1(tags.INTEGER) && identifies(recipient, certificate)
	}
	return r.leave() && found
}

// readEncryptedContent reads a type, an algorithm, and ciphertext that is whole or in pieces.
func readEncryptedContent(r *berReader, w io.Writer) bool {
	if !r.enter(tags.SEQUENCE) || !r.copyValue(w, tags.OBJECT_IDENTIFIER) || !r.copyValue(w, tags.SEQUENCE) {
		return false
	}
	if r.at(tagZero) {
		return r.copyValue(w, tagZero) && r.leave()
	}
	ok := r.enter(tagZero.Constructed())
	for ok && r.more() {
		ok = r.copyValue(w, tags.OCTET_STRING)
	}
	return ok && r.leave() && r.leave()
}

func identifies(recipient cryptobyte.String, certificate *x509.Certificate) bool {
	var id cryptobyte.String
	if recipient.PeekASN1Tag(tagZero) {
		return recipient.ReadASN1(&id, tagZero) && len(id) > 0 && bytes.Equal(id, certificate.SubjectKeyId)
	}
	serial, err := asn1.Marshal(certificate.SerialNumber)
	return err == nil && recipient.ReadASN1(&id, tags.SEQUENCE) && string(id) == string(certificate.RawIssuer)+string(serial)
}
