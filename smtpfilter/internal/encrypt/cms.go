package encrypt

import (
	"bytes"
	"crypto/x509"
	"encoding/asn1"

	"github.com/smallstep/pkcs7"
	"golang.org/x/crypto/cryptobyte"
	tags "golang.org/x/crypto/cryptobyte/asn1"
)

var (
	oidAuthEnvelopedData = asn1.ObjectIdentifier{1, 2, 840, 113549, 1, 9, 16, 1, 23}
	tagZero              = tags.Tag(0).ContextSpecific()
)

// isEnvelopeFor reads the start of a CMS message (RFC 5652 section 6) as far as
// its recipients, which the pkcs7 library does not show.
func isEnvelopeFor(start cryptobyte.String, certificate *x509.Certificate) bool {
	var kind asn1.ObjectIdentifier
	if !enter(&start, tags.SEQUENCE) || !start.ReadASN1ObjectIdentifier(&kind) ||
		!kind.Equal(pkcs7.OIDEnvelopedData) && !kind.Equal(oidAuthEnvelopedData) {
		return false
	}
	if !enter(&start, tagZero.Constructed()) || !enter(&start, tags.SEQUENCE) || !start.SkipASN1(tags.INTEGER) ||
		!start.SkipOptionalASN1(tagZero.Constructed()) || !enter(&start, tags.SET) {
		return false
	}
	for {
		var recipient cryptobyte.String
		var tag tags.Tag
		if !start.ReadAnyASN1(&recipient, &tag) || tag == 0 {
			return false
		}
		if tag == tags.SEQUENCE && recipient.SkipASN1(tags.INTEGER) && identifies(recipient, certificate) {
			return !start.Empty() // the ciphertext follows
		}
	}
}

// enter steps into a constructed value. Mail programs stream the outer ones with
// indefinite lengths, which are not DER.
func enter(s *cryptobyte.String, want tags.Tag) bool {
	var tag, length uint8
	return s.ReadUint8(&tag) && tags.Tag(tag) == want && s.ReadUint8(&length) && (length <= 0x80 || s.Skip(int(length-0x80)))
}

func identifies(recipient cryptobyte.String, certificate *x509.Certificate) bool {
	var id cryptobyte.String
	if recipient.PeekASN1Tag(tagZero) {
		return recipient.ReadASN1(&id, tagZero) && len(id) > 0 && bytes.Equal(id, certificate.SubjectKeyId)
	}
	serial, err := asn1.Marshal(certificate.SerialNumber)
	return err == nil && recipient.ReadASN1(&id, tags.SEQUENCE) && string(id) == string(certificate.RawIssuer)+string(serial)
}
