// Package signature makes and verifies DKIM signatures, with keys that it is given
// and never with those of the DNS.
//
// [Verify] checks a message. [NewSigners] takes the site's keys, and
// [Signers.SignAgain] replaces the signature that encryption broke.
package signature

import (
	"crypto"
	"crypto/ed25519"
	"crypto/x509"
	"encoding/base64"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/emersion/go-msgauth/dkim"

	"github.com/strongname/strongname/internal/dnsname"
	"github.com/strongname/strongname/smtpfilter/internal/message"
)

// A Signer is one key of the site.
type Signer struct {
	Domain   string
	Selector string
	Key      crypto.Signer
	// SignUnsigned also signs mail that this key had not signed before.
	SignUnsigned bool
}

// Signers are ready for use.
type Signers []Signer

// NewSigners tries each key, since one that cannot sign is better found now than with the first message.
func NewSigners(given []Signer) (Signers, error) {
	var signers Signers
	for _, signer := range given {
		domain, err := dnsname.NormalizeHost(signer.Domain)
		if err != nil {
			return nil, fmt.Errorf("DKIM domain: %w", err)
		}
		signer.Domain = domain
		if _, err := signer.sign(strings.NewReader("From: a@example.com\r\n\r\n")); err != nil {
			return nil, err
		}
		signers = append(signers, signer)
	}
	return signers, nil
}

// From is there twice so that no second one can be added.
var signedFields = []string{
	"From", "From", "Reply-To", "To", "Cc", "Subject", "Date", "Message-ID", "In-Reply-To", "References",
	"MIME-Version", "Content-Type", "Content-Transfer-Encoding",
}

func (s Signer) sign(text io.Reader) (string, error) {
	signer, err := dkim.NewSigner(&dkim.SignOptions{
		Domain: s.Domain, Selector: s.Selector, Signer: s.Key, HeaderKeys: signedFields,
		HeaderCanonicalization: dkim.CanonicalizationRelaxed, BodyCanonicalization: dkim.CanonicalizationRelaxed,
	})
	if err != nil {
		return "", fmt.Errorf("DKIM key for %s: %w", s.Domain, err)
	}
	_, err = io.Copy(signer, text)
	if err := errors.Join(err, signer.Close()); err != nil {
		return "", err
	}
	return signer.Signature(), nil
}

// SignAgain returns a DKIM-Signature field, or "" if no signer is for the sender.
func (signers Signers) SignAgain(original, encrypted *message.Spool) (string, error) {
	if len(signers) == 0 {
		return "", nil
	}
	h, err := message.ReadHeader(original.From(0))
	if err != nil {
		return "", err
	}
	authors := message.ParseAuthors(h.Only("from"))
	var nearest Signer
	for _, signer := range signers {
		if len(authors) == 1 && dnsname.Within(authors[0].Domain.Plain(), signer.Domain) && len(signer.Domain) > len(nearest.Domain) {
			nearest = signer
		}
	}
	if nearest.Key == nil || !nearest.SignUnsigned && !nearest.hasSigned(h, original.From(h.BodyStart)) {
		return "", nil
	}
	return nearest.sign(encrypted.From(0))
}

func (s Signer) hasSigned(h message.Header, body io.Reader) bool {
	record := "k=ed25519; p="
	key, isEd25519 := s.Key.Public().(ed25519.PublicKey)
	if !isEd25519 {
		record = "k=rsa; p="
		key, _ = x509.MarshalPKIXPublicKey(s.Key.Public()) // NewSigners has tried the key
	}
	verifications, err := Verify(h, body, func(string, string) string { return record + base64.StdEncoding.EncodeToString(key) })
	// With a second From, only one would have been signed; the caller has ruled that out.
	return err == nil && slices.ContainsFunc(verifications, func(v *dkim.Verification) bool {
		return v.Err == nil && strings.EqualFold(v.Domain, s.Domain)
	})
}
