package encrypt

import (
	"bufio"
	"bytes"
	"encoding/base64"
	"io"
	"mime"
	"mime/quotedprintable"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/ProtonMail/go-crypto/openpgp"
	"github.com/ProtonMail/go-crypto/openpgp/packet"

	"github.com/strongname/strongname/internal/lazy"
	"github.com/strongname/strongname/smtpfilter/internal/message"
)

// The readers of MIME and of armour in our libraries skip text that they do not
// expect, and such text is just what must be found. So this file reads both itself.

// edgeSize bounds each stretch of fixed text around the ciphertext.
const edgeSize = 1 << 10

var (
	usualPreamble = lazy.Regexp(`^\s*(This is an? [\w /-]{0,40}MIME[\w ]{0,30}(\(RFC[\w ]{0,20}\))?\.?)?\s*$`)
	versionLine   = lazy.Regexp(`^\s*(?i:version): *1\s*$`)
	armorStart    = lazy.Regexp(`^\s*-----BEGIN PGP MESSAGE-----\r?\n((Version|Comment|Charset): .{1,100}\n){0,4}\r?\n`)
	armorEnd      = lazy.Regexp(`^(=[A-Za-z0-9+/]{4}\s+)?-----END PGP MESSAGE-----\s*$`)
	blank         = lazy.Regexp(`^\s*$`)
)

func (c pgpCipher) hasEncrypted(h message.Header, body *io.SectionReader) bool {
	mediaType, params, _ := mime.ParseMediaType(h.Only("content-type"))
	if mediaType == "text/plain" || len(h.Values("content-type")) == 0 { // "inline" PGP
		return c.isCiphertext(decodeTransfer(h.Only("content-transfer-encoding"), body))
	}
	if mediaType != "multipart/encrypted" || !strings.EqualFold(params["protocol"], "application/pgp-encrypted") {
		return false
	}
	delimiter := "--" + params["boundary"]
	sections := splitAtLines(body, delimiter, delimiter, delimiter+"--")
	if sections == nil || !restMatches(sections[0], usualPreamble()) || !restMatches(sections[3], blank()) {
		return false
	}
	control, payload := contentOf(sections[1]), contentOf(sections[2])
	return control != nil && payload != nil && restMatches(control, versionLine()) && c.isCiphertext(payload)
}

// splitAtLines returns what lies before, between and after some lines, or nil unless they all come, in order.
func splitAtLines(text *io.SectionReader, lines ...string) (sections []*io.SectionReader) {
	reader := bufio.NewReader(io.NewSectionReader(text, 0, text.Size()))
	var start, offset int64
	for len(lines) > 0 {
		line, _ := reader.ReadSlice('\n') // a long line comes in pieces, and an error ends in an empty one
		if len(line) == 0 {
			return nil
		}
		if string(bytes.TrimRight(line, " \t\r\n")) == lines[0] {
			sections = append(sections, io.NewSectionReader(text, start, offset-start))
			start, lines = offset+int64(len(line)), lines[1:]
		}
		offset += int64(len(line))
	}
	return append(sections, io.NewSectionReader(text, start, text.Size()-start))
}

// contentOf decodes a MIME part, or returns nil if its header has more than MIME's own fields.
func contentOf(part *io.SectionReader) io.Reader {
	h, err := message.ReadHeader(part)
	isForeign := func(f message.Field) bool {
		return !strings.HasPrefix(f.Name(), "content-") && f.Name() != "mime-version"
	}
	if err != nil || h.Size > edgeSize || slices.ContainsFunc(h.Fields, isForeign) {
		return nil
	}
	return decodeTransfer(h.Only("content-transfer-encoding"), io.NewSectionReader(part, h.BodyStart, part.Size()-h.BodyStart))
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

func restMatches(r io.Reader, pattern *regexp.Regexp) bool {
	rest, err := io.ReadAll(io.LimitReader(r, edgeSize))
	return err == nil && len(rest) < edgeSize && pattern.Match(rest)
}

// isCiphertext wants one armoured message, for our key, with nothing around it.
func (c pgpCipher) isCiphertext(text io.Reader) bool {
	reader := bufio.NewReader(text)
	start, _ := reader.Peek(edgeSize) // a short read just fails to match
	opening := armorStart().Find(start)
	if opening == nil {
		return false
	}
	_, _ = reader.Discard(len(opening)) // it is in the buffer
	packets := base64.NewDecoder(base64.StdEncoding, &armorBody{in: reader})
	var noText textDetector
	return c.arePacketsForUs(io.TeeReader(packets, &noText)) && !noText.endsInText() && restMatches(reader, armorEnd())
}

// An armorBody reads lines of base64, and stops before the checksum or the last line.
type armorBody struct {
	in   *bufio.Reader
	line []byte
}

func (b *armorBody) Read(buffer []byte) (int, error) {
	for len(b.line) == 0 {
		next, err := b.in.Peek(1)
		if err != nil {
			return 0, err
		}
		if next[0] == '=' || next[0] == '-' {
			return 0, io.EOF
		}
		line, err := b.in.ReadSlice('\n')
		if err != nil {
			return 0, err
		}
		b.line = bytes.TrimSpace(line)
	}
	n := copy(buffer, b.line)
	b.line = b.line[n:]
	return n, nil
}

// arePacketsForUs wants session keys, of which one is ours, then whole encrypted data, and then the end.
func (c pgpCipher) arePacketsForUs(input io.Reader) bool {
	packets := bufio.NewReader(input) // or io.ReadFull could drop an error that comes with the last bytes
	forUs := false
	for {
		next, err := packet.Read(packets)
		if err != nil {
			return false
		}
		switch p := next.(type) {
		case *packet.EncryptedKey:
			forUs = forUs || c.canDecryptWith(p.KeyId)
		case *packet.SymmetricallyEncrypted:
			return forUs && p.IntegrityProtected && drain(p.Contents) > 0 && drain(packets) == 0
		case *packet.AEADEncrypted:
			return forUs && drain(p.Contents) > 0 && drain(packets) == 0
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
