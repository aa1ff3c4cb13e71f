// Package encrypt wraps a message for its recipient, as PGP/MIME or S/MIME.
// Call [ToKey] once for each key, and sign the result afterwards.
package encrypt

import (
	"context"
	"errors"
	"io"
	"strings"

	"github.com/strongname/strongname/policy"
	"github.com/strongname/strongname/smtpfilter/internal/message"
)

// A cipher is one way to encrypt to one key.
type cipher interface {
	name() string
	// hasEncrypted reports whether a body is ciphertext for this key and nothing else.
	hasEncrypted(h message.Header, body *io.SectionReader) bool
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

// ToKey returns a new message, which the caller must close, and how it was encrypted.
// If the sender had encrypted it to this key, it returns the original itself.
func ToKey(ctx context.Context, original *message.Spool, key policy.MailKey) (*message.Spool, string, error) {
	ciphers, err := ciphersFor(key)
	if err != nil {
		return nil, "", err
	}
	h, err := message.ReadHeader(original.From(0))
	if err != nil {
		return nil, "", err
	}
	for _, c := range ciphers {
		if c.hasEncrypted(h, original.From(h.BodyStart)) {
			return original, c.name() + " by the sender", nil
		}
	}
	outer, inner := splitFields(h)
	encrypted, err := message.NewSpool(func(w io.Writer) error {
		lines := message.NewLineWriter(w)
		_, _ = io.WriteString(lines, outer) // errors are sticky
		lines.EndLine()
		_, _ = io.WriteString(lines, "MIME-Version: 1.0\n")
		entity := io.MultiReader(strings.NewReader(inner+"\r\n"), original.From(h.BodyStart))
		if err := ciphers[0].wrap(ctx, lines, entity); err != nil {
			return err
		}
		return lines.Finish()
	})
	return encrypted, ciphers[0].name(), err
}

// What goes inside the ciphertext passes no [message.LineWriter].
var withoutBareCR = strings.NewReplacer("\r\n", "\r\n", "\r", " ")

// splitFields parts the message's own fields from those of its MIME entity.
func splitFields(h message.Header) (outer, inner string) {
	var outerText, innerText strings.Builder
	for _, f := range h.Fields {
		switch name := f.Name(); {
		case strings.HasPrefix(name, "content-"):
			innerText.WriteString(withoutBareCR.Replace(string(f)))
		case name == "dkim-signature", name == "x-google-dkim-signature", name == "domainkey-signature", strings.HasPrefix(name, "arc-"):
			// These no longer verify, and their hash of the body would confirm a guess at it.
		case name == "bcc", name == "mime-version":
		default:
			outerText.WriteString(string(f))
		}
	}
	return outerText.String(), innerText.String()
}

// Real ciphertext seldom has so long a run of printable bytes, and is then only encrypted twice.
const (
	shortestText      = 32 // about once in 30 TB
	shortestFinalText = 16 // about once in 5 million messages
)

var errText = errors.New("what should be ciphertext holds text")

// A textDetector takes what is said to be ciphertext, and fails if that reads as text.
// Without the private key, nothing else tells a well-formed pretence from the real thing.
type textDetector struct{ run int }

func (d *textDetector) Write(data []byte) (int, error) {
	for i, c := range data {
		d.run++
		if (c < ' ' || c > '~') && c != '\t' && c != '\r' && c != '\n' {
			d.run = 0
		}
		if d.run >= shortestText {
			return i, errText
		}
	}
	return len(data), nil
}

func (d *textDetector) endsInText() bool { return d.run >= shortestFinalText }
