package encrypt

import (
	"context"
	"crypto/x509"
	"encoding/base64"
	"io"
	"mime"
	"slices"
	"sync"

	"github.com/smallstep/pkcs7"

	"github.com/strongname/strongname/internal/stranger"
	"github.com/strongname/strongname/smtpfilter/internal/message"
)

// smimeCipher is S/MIME enveloped data (RFC 8551).
type smimeCipher struct{ certificate *x509.Certificate }

// The library works in memory, so calls take turns. Mail never waits for a stranger's.
var mailsTurn, strangersTurn = make(chan struct{}, 1), make(chan struct{}, 1)

var settingUp sync.Mutex

// setUpLibrary chooses the one pair that both OpenSSL and gpgsm open; the default
// is single DES. These are globals, which a call under way may be reading.
func setUpLibrary() {
	settingUp.Lock()
	defer settingUp.Unlock()
	if pkcs7.ContentEncryptionAlgorithm != pkcs7.EncryptionAlgorithmAES256CBC || !pkcs7.KeyEncryptionAlgorithm.Equal(pkcs7.OIDEncryptionAlgorithmRSA) {
		pkcs7.ContentEncryptionAlgorithm, pkcs7.KeyEncryptionAlgorithm = pkcs7.EncryptionAlgorithmAES256CBC, pkcs7.OIDEncryptionAlgorithmRSA
	}
}

func (smimeCipher) name() string { return "S/MIME" }

func (c smimeCipher) wrap(ctx context.Context, w io.Writer, entity io.Reader) error {
	turn := mailsTurn
	if stranger.Marked(ctx) {
		turn = strangersTurn
	}
	select {
	case turn <- struct{}{}:
		defer func() { <-turn }()
	case <-ctx.Done():
		return ctx.Err()
	}
	plaintext, err := io.ReadAll(entity)
	if err != nil {
		return err
	}
	setUpLibrary()
	envelope, err := pkcs7.Encrypt(plaintext, []*x509.Certificate{c.certificate})
	if err != nil {
		return err
	}
	_, err = io.WriteString(w, `Content-Type: application/pkcs7-mime; smime-type=enveloped-data; name="smime.p7m"
Content-Disposition: attachment; filename="smime.p7m"
Content-Transfer-Encoding: base64

`)
	const bytesPerLine = 57
	var line []byte
	for chunk := range slices.Chunk(envelope, bytesPerLine) {
		line = append(base64.StdEncoding.AppendEncode(line[:0], chunk), '\n')
		_, err = w.Write(line) // errors are sticky
	}
	return err
}

func (c smimeCipher) hasEncrypted(h message.Header, body *io.SectionReader) bool {
	mediaType, _, _ := mime.ParseMediaType(h.Only("content-type"))
	if mediaType != "application/pkcs7-mime" && mediaType != "application/x-pkcs7-mime" {
		return false
	}
	return isEnvelopeFor(base64.NewDecoder(base64.StdEncoding, body), c.certificate)
}
