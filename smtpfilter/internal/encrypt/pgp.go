package encrypt

import (
	"bytes"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"io"

	"github.com/ProtonMail/go-crypto/openpgp"
	"github.com/ProtonMail/go-crypto/openpgp/armor"
	"github.com/ProtonMail/go-crypto/openpgp/packet"
)

// pgpCipher is PGP/MIME (RFC 3156).
type pgpCipher struct{ key *openpgp.Entity }

func newPGPCipher(key []byte) (pgpCipher, error) {
	entity, err := openpgp.ReadEntity(packet.NewReader(bytes.NewReader(key)))
	return pgpCipher{entity}, err
}

func (pgpCipher) name() string { return "OpenPGP" }

func (c pgpCipher) wrap(_ context.Context, w io.Writer, entity io.Reader) error {
	boundary := rand.Text()
	fmt.Fprintf(w, `Content-Type: multipart/encrypted; protocol="application/pgp-encrypted";
 boundary="%s"

--%[1]s
Content-Type: application/pgp-encrypted

Version: 1

--%[1]s
Content-Type: application/octet-stream; name="encrypted.asc"
Content-Disposition: inline; filename="encrypted.asc"

`, boundary)
	armored, err := armor.Encode(w, "PGP MESSAGE", nil)
	if err != nil {
		return err
	}
	plaintext, err := openpgp.Encrypt(armored, []*openpgp.Entity{c.key}, nil, &openpgp.FileHints{IsBinary: true}, &packet.Config{DefaultCipher: packet.CipherAES256})
	if err != nil {
		return err
	}
	_, err = io.Copy(plaintext, entity)
	if err := errors.Join(err, plaintext.Close(), armored.Close()); err != nil {
		return err
	}
	_, err = fmt.Fprintf(w, "\n\n--%s--\n", boundary)
	return err
}
