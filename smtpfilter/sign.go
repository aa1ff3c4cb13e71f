package smtpfilter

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
)

// A DKIMSigner signs the mail that the [Agent] has encrypted, since encryption
// breaks an earlier signature. It applies to senders at or beneath its domain.
type DKIMSigner struct {
	Domain   string
	Selector string
	// Key is RSA or Ed25519.
	Key crypto.Signer
	// SignUnsigned also signs mail that this key had not signed before. That is
	// safe only if no outsider's mail reaches the agent, since anyone can write any From.
	SignUnsigned bool
}

// From is there twice so that no second one can be added.
var signedFields = []string{
	"From", "From", "Reply-To", "To", "Cc", "Subject", "Date", "Message-ID", "In-Reply-To", "References",
	"MIME-Version", "Content-Type", "Content-Transfer-Encoding",
}

func (s DKIMSigner) sign(message io.Reader) (string, error) {
	signer, err := dkim.NewSigner(&dkim.SignOptions{
		Domain: s.Domain, Selector: s.Selector, Signer: s.Key, HeaderKeys: signedFields,
		HeaderCanonicalization: dkim.CanonicalizationRelaxed, BodyCanonicalization: dkim.CanonicalizationRelaxed,
	})
	if err != nil {
		return "", fmt.Errorf("DKIM key for %s: %w", s.Domain, err)
	}
	_, err = io.Copy(signer, message)
	if err := errors.Join(err, signer.Close()); err != nil {
		return "", err
	}
	return signer.Signature(), nil
}

// signatureFor returns a DKIM-Signature field, or "" if no signer is for the sender.
func signatureFor(original, encrypted *spool, signers []DKIMSigner) (string, error) {
	if len(signers) == 0 {
		return "", nil
	}
	h, err := readHeader(original.from(0))
	if err != nil {
		return "", err
	}
	authors := parseAuthors(h.only("from"))
	var nearest DKIMSigner
	for _, signer := range signers {
		if len(authors) == 1 && dnsname.Within(authors[0].Domain.Plain(), signer.Domain) && len(signer.Domain) > len(nearest.Domain) {
			nearest = signer
		}
	}
	if nearest.Key == nil || !nearest.SignUnsigned && !nearest.hasSigned(h, original.from(h.bodyStart)) {
		return "", nil
	}
	return nearest.sign(encrypted.from(0))
}

func (s DKIMSigner) hasSigned(h header, body io.Reader) bool {
	record := "k=ed25519; p="
	key, isEd25519 := s.Key.Public().(ed25519.PublicKey)
	if !isEd25519 {
		record = "k=rsa; p="
		key, _ = x509.MarshalPKIXPublicKey(s.Key.Public()) // NewAgent has tried the key
	}
	verifications, err := verifyDKIM(h, body, func(string, string) string { return record + base64.StdEncoding.EncodeToString(key) })
	// With a second From, only one would have been signed; the caller has ruled that out.
	return err == nil && slices.ContainsFunc(verifications, func(v *dkim.Verification) bool {
		return v.Err == nil && strings.EqualFold(v.Domain, s.Domain)
	})
}
