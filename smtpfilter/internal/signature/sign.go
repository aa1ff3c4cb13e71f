// Package signature makes and verifies DKIM signatures, with keys that it is given
// and never with those of the DNS.
//
// [Verify] checks a message. [NewSigners] takes the site's keys, and
// [Signers.SignAgain] replaces the signature that encryption broke.
package signature

import (
	"cmp"
	"crypto"
	"crypto/ed25519"
	"crypto/x509"
	"encoding/base64"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"time"

	"github.com/emersion/go-msgauth/dkim"

	"github.com/strongname/strongname/internal/dnsname"
	"github.com/strongname/strongname/smtpfilter/internal/message"
	"github.com/strongname/strongname/udf/name"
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
		if _, err := signer.sign(strings.NewReader("From: a@example.com\r\n\r\n"), usualFields, time.Time{}); err != nil {
			return nil, err
		}
		signers = append(signers, signer)
	}
	// Those for the nearest domains come first.
	slices.SortStableFunc(signers, func(a, b Signer) int { return cmp.Compare(len(b.Domain), len(a.Domain)) })
	return signers, nil
}

// usualFields are signed in mail that had no signature to go by.
// From is there twice so that no second one can be added.
var usualFields = []string{
	"From", "From", "Reply-To", "To", "Cc", "Subject", "Date", "Message-ID", "In-Reply-To", "References",
	"MIME-Version", "Content-Type", "Content-Transfer-Encoding",
}

func (s Signer) sign(text io.Reader, fields []string, expires time.Time) (string, error) {
	signer, err := dkim.NewSigner(&dkim.SignOptions{
		Domain: s.Domain, Selector: s.Selector, Signer: s.Key, HeaderKeys: fields, Expiration: expires,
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

// SignAgain returns a DKIM-Signature field for the encrypted message, or "" if no signer may give one.
// Anyone can add fields to a signed message and send it through here, so the
// new signature vouches for no more than the old one did.
func (signers Signers) SignAgain(original, encrypted *message.Spool) (string, error) {
	if len(signers) == 0 {
		return "", nil
	}
	h, err := message.ReadHeader(original.From(0))
	if err != nil {
		return "", err
	}
	from := message.ParseFrom(h.Only("from"))
	candidates := slices.DeleteFunc(slices.Clone(signers), func(s Signer) bool { return !slices.ContainsFunc(from.Domains, s.isFor) })
	// A parent's setting does not override that of a nearer domain.
	if len(candidates) > 0 && candidates[0].SignUnsigned && from.HasOneAuthor() {
		return candidates[0].sign(encrypted.From(0), usualFields, time.Time{})
	}
	for _, signer := range candidates {
		if first := signer.findOwn(h, original.From(h.BodyStart)); first != nil {
			return signer.sign(encrypted.From(0), fieldsToSignAgain(h, first.HeaderKeys), first.Expiration)
		}
	}
	return "", nil
}

func (s Signer) isFor(domain string) bool {
	author, err := name.Parse(domain)
	return err == nil && dnsname.Within(author.Plain(), s.Domain)
}

// fieldsToSignAgain adds From once more, and the fields that encryption wrote. Where the
// original had one of those unsigned, the new one stays so too: the ciphertext
// has taken in the original, and a verifier must still see that nobody vouched for it.
func fieldsToSignAgain(original message.Header, signed []string) []string {
	fields := append(slices.DeleteFunc(slices.Clone(signed), isReplaced), "From", "MIME-Version")
	for _, field := range []string{"Content-Type", "Content-Transfer-Encoding"} {
		wasSigned := slices.ContainsFunc(signed, func(s string) bool { return strings.EqualFold(s, field) })
		if wasSigned || len(original.Values(strings.ToLower(field))) == 0 {
			fields = append(fields, field)
		}
	}
	return fields
}

// isReplaced is true of the fields that encryption moves inside, or drops.
func isReplaced(field string) bool {
	field = strings.ToLower(field)
	return strings.HasPrefix(field, "content-") || strings.HasPrefix(field, "arc-") || field == "mime-version" || field == "dkim-signature"
}

// findOwn returns a good signature by this signer, or nil.
func (s Signer) findOwn(h message.Header, body io.Reader) *dkim.Verification {
	record := "k=ed25519; p="
	key, isEd25519 := s.Key.Public().(ed25519.PublicKey)
	if !isEd25519 {
		record = "k=rsa; p="
		key, _ = x509.MarshalPKIXPublicKey(s.Key.Public()) // NewSigners has tried the key
	}
	verifications, err := Verify(h, body, func(string, string) string { return record + base64.StdEncoding.EncodeToString(key) })
	if err != nil {
		return nil
	}
	for _, v := range verifications {
		if v.Err == nil && strings.EqualFold(v.Domain, s.Domain) && !hasAddedContentField(h, v.HeaderKeys) {
			return v
		}
	}
	return nil
}

// hasAddedContentField finds an unsigned twin of a signed field, which the ciphertext would take in.
func hasAddedContentField(h message.Header, signed []string) bool {
	mentions := map[string]int{}
	for _, field := range signed {
		mentions[strings.ToLower(field)]++
	}
	for field, count := range mentions {
		if strings.HasPrefix(field, "content-") && len(h.Values(field)) > count {
			return true
		}
	}
	return false
}
