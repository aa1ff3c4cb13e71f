package encrypt

import (
	"bufio"
	"bytes"
	"context"
	"crypto/rand"
	"encoding/base64"
	"errors"
	"fmt"
	"io"
	"mime"
	"mime/multipart"
	"mime/quotedprintable"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/ProtonMail/go-crypto/openpgp"
	"github.com/ProtonMail/go-crypto/openpgp/armor"
	"github.com/ProtonMail/go-crypto/openpgp/packet"

	"github.com/strongname/strongname/internal/lazy"
	"github.com/strongname/strongname/smtpfilter/internal/message"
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

func (c pgpCipher) hasEncrypted(h message.Header, body *io.SectionReader) bool {
	mediaType, params, _ := mime.ParseMediaType(h.Only("content-type"))
	if mediaType == "text/plain" || len(h.Values("content-type")) == 0 { // "inline" PGP
		return c.isCiphertext(decodeTransfer(h.Only("content-transfer-encoding"), body))
	}
	if mediaType != "multipart/encrypted" || !strings.EqualFold(params["protocol"], "application/pgp-encrypted") || !hasBareEdges(body, params["boundary"]) {
		return false
	}
	parts := multipart.NewReader(body, params["boundary"])
	control, err := parts.NextPart()
	if err != nil || !restMatches(decodeTransfer(control.Header.Get("Content-Transfer-Encoding"), control), versionLine()) {
		return false
	}
	payload, err := parts.NextPart()
	if err != nil || !c.isCiphertext(decodeTransfer(payload.Header.Get("Content-Transfer-Encoding"), payload)) {
		return false
	}
	_, err = parts.NextPart()
	return err == io.EOF // a wrapped EOF is a cut message
}

var (
	versionLine = lazy.Regexp(`^\s*(?i:version): *1\s*$`)
	// The library would skip any text between a broken start and a good one.
	armorStart    = lazy.Regexp(`^\s*-----BEGIN PGP MESSAGE-----\r?\n((Version|Comment|Charset): .{1,100}\n){0,4}\r?\n`)
	armorEnd      = lazy.Regexp(`^\s*(-----END PGP MESSAGE-----)?\s*$`)
	usualPreamble = lazy.Regexp(`^\s*(This is an? [\w /-]{0,40}MIME[\w ]{0,30}(\(RFC[\w ]{0,20}\))?\.?)?\s*$`)
)

const edgeSize = 1 << 10

// hasBareEdges looks before the first part and after the last, which MIME readers skip.
func hasBareEdges(body *io.SectionReader, boundary string) bool {
	edge := func(offset int64) string {
		text, _ := io.ReadAll(io.NewSectionReader(body, offset, edgeSize)) // a short read just fails to match
		return string(text)
	}
	preamble, _, opens := strings.Cut(edge(0), "--"+boundary)
	_, epilogue, closes := strings.Cut(edge(max(0, body.Size()-edgeSize)), "--"+boundary+"--")
	return opens && closes && usualPreamble().MatchString(preamble) && strings.TrimSpace(epilogue) == ""
}

func restMatches(r io.Reader, pattern *regexp.Regexp) bool {
	rest, err := io.ReadAll(io.LimitReader(r, edgeSize))
	return err == nil && len(rest) < edgeSize && pattern.Match(rest)
}

func decodeTransfer(encoding string, r io.Reader) io.Reader {
	switch strings.ToLower(encoding) {
	case "base64":
		return base64.NewDecoder(base64.StdEncoding, r)
	case "quoted-printable":
		return quotedprintable.NewReader(r)
	default:
		return r
	}
}

// isCiphertext wants one armoured message, for our key, with nothing around it.
func (c pgpCipher) isCiphertext(text io.Reader) bool {
	reader := bufio.NewReader(text)
	start, _ := reader.Peek(edgeSize)
	if !armorStart().Match(start) {
		return false
	}
	block, err := armor.Decode(reader)
	if err != nil {
		return false
	}
	forUs := false
	for {
		next, _ := packet.Read(block.Body) // an error gives no packet that we take
		switch p := next.(type) {
		case *packet.EncryptedKey:
			forUs = forUs || c.canDecryptWith(p.KeyId)
		case *packet.SymmetricallyEncrypted:
			return forUs && p.IntegrityProtected && drain(p.Contents) > 0 && drain(block.Body) == 0 && restMatches(reader, armorEnd())
		case *packet.AEADEncrypted:
			return forUs && drain(block.Body) > 0 && restMatches(reader, armorEnd())
		default:
			return false
		}
	}
}

// drain returns how many bytes were left, or -1 if they could not be read.
func drain(r io.Reader) int64 {
	size, err := io.Copy(io.Discard, r)
	if err != nil {
		return -1
	}
	return size
}

func (c pgpCipher) canDecryptWith(id uint64) bool {
	now := time.Now()
	if current, ok := c.key.EncryptionKey(now); ok && current.PublicKey.KeyId == id {
		return true
	}
	return slices.ContainsFunc(c.key.Subkeys, func(s openpgp.Subkey) bool {
		return s.PublicKey.KeyId == id && s.Sig.FlagEncryptCommunications && !s.Revoked(now) && !s.PublicKey.KeyExpired(s.Sig, now)
	})
}
