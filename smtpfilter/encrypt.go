package smtpfilter

import (
	"context"
	"io"
	"strings"

	"github.com/strongname/strongname/policy"
)

// A cipher is one way to encrypt to one key.
type cipher interface {
	name() string
	// hasEncrypted reports whether a body is ciphertext for this key and nothing else.
	hasEncrypted(h header, body *io.SectionReader) bool
	// wrap writes the Content fields, the empty line and the body of the encrypted message.
	wrap(ctx context.Context, w io.Writer, entity io.Reader) error
}

func ciphersFor(key policy.MailKey) ([]cipher, error) {
	var ciphers []cipher
	if key.OpenPGP != nil {
		pgp, err := newPGPCipher(key.OpenPGP)
		if err != nil {
			return nil, err
		}
		ciphers = append(ciphers, pgp)
	}
	if key.SMIME != nil {
		ciphers = append(ciphers, smimeCipher{key.SMIME})
	}
	return ciphers, nil
}

// encrypt returns a new message and how it was encrypted. If the sender had
// encrypted it to this key, it returns the message itself.
func encrypt(ctx context.Context, message *spool, key policy.MailKey) (*spool, string, error) {
	ciphers, err := ciphersFor(key)
	if err != nil {
		return nil, "", err
	}
	h, err := readHeader(message.from(0))
	if err != nil {
		return nil, "", err
	}
	for _, c := range ciphers {
		if c.hasEncrypted(h, message.from(h.bodyStart)) {
			return message, c.name() + " by the sender", nil
		}
	}
	outer, inner := splitFields(h)
	encrypted, err := newSpool(func(w io.Writer) error {
		lines := newLineWriter(w)
		_, _ = io.WriteString(lines, outer) // errors are sticky
		lines.endLine()
		_, _ = io.WriteString(lines, "MIME-Version: 1.0\n")
		entity := io.MultiReader(strings.NewReader(inner+"\r\n"), message.from(h.bodyStart))
		if err := ciphers[0].wrap(ctx, lines, entity); err != nil {
			return err
		}
		return lines.out.Flush()
	})
	return encrypted, ciphers[0].name(), err
}

// splitFields parts the message's own fields from those of its MIME entity.
func splitFields(h header) (outer, inner string) {
	var outerText, innerText strings.Builder
	for _, f := range h.fields {
		switch name := f.name(); {
		case strings.HasPrefix(name, "content-"):
			innerText.WriteString(string(f))
		case name == "dkim-signature", name == "x-google-dkim-signature", name == "domainkey-signature", strings.HasPrefix(name, "arc-"):
			// These no longer verify, and their hash of the body would confirm a guess at it.
		case name == "bcc", name == "mime-version":
		default:
			outerText.WriteString(string(f))
		}
	}
	return outerText.String(), innerText.String()
}
