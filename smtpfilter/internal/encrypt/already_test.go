package encrypt

import (
	"bytes"
	"crypto/x509"
	"encoding/base64"
	"fmt"
	"io"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/ProtonMail/go-crypto/openpgp"
	"github.com/ProtonMail/go-crypto/openpgp/armor"
	"github.com/ProtonMail/go-crypto/openpgp/packet"
	"github.com/smallstep/pkcs7"

	"github.com/strongname/strongname/internal/sandbox"
	. "github.com/strongname/strongname/internal/testkit"
	"github.com/strongname/strongname/policy"
)

const sentence = "A secret, which is long enough to be known for text."

func asSMIME(envelope []byte) string {
	return "Content-Type: application/pkcs7-mime\r\n\r\n" + base64.StdEncoding.EncodeToString(envelope) + "\r\n"
}

func TestOnlyAWholeEnvelopeAndNothingElseIsLeftAlone(t *testing.T) {
	key := policy.MailKey{SMIME: NewSMIMECertificate()}
	leftAlone := func(text string) bool { return encryptText(t, text, key) == text }
	for size := range 3 { // so that the base64 ends in each way
		key.SMIME.RawIssuer = append([]byte{0x30, byte(2 + size), 4, byte(size)}, make([]byte, size)...)
		envelope := Must(pkcs7.Encrypt(make([]byte, 100), []*x509.Certificate{key.SMIME}))
		Equal(t, "whole", leftAlone(asSMIME(envelope)), true)
		for _, footer := range []string{"ASecrets", "Secret", "S"} {
			Equal(t, "before the line "+footer, leftAlone(asSMIME(envelope)+footer+"\r\n"), false)
			Equal(t, "before the bytes "+footer, leftAlone(asSMIME(slices.Concat(envelope, []byte(footer)))), false)
		}
		for cut := range len(envelope) {
			Equal(t, fmt.Sprint("cut at ", cut), leftAlone(asSMIME(envelope[:cut])), false)
		}
		for _, text := range []string{sentence, sentence + "\x80", sentence[:16]} {
			Equal(t, "ending in "+text, leftAlone(asSMIME(slices.Concat(envelope[:len(envelope)-len(text)], []byte(text)))), false)
		}
	}
}

func TestTextAnywhereInOrAroundOpenPGPIsEncrypted(t *testing.T) {
	key := policy.MailKey{OpenPGP: Must(sandbox.NewOpenPGPKey("a@x.test", 0)).Public()}
	pgp := encryptText(t, letter+strings.Repeat("x", 200), key)
	block := regexp.MustCompile(`(?s)-----BEGIN.*END PGP MESSAGE-----`).FindString(pgp)
	closing := pgp[strings.LastIndex(pgp, "\r\n--"):]
	opening := strings.TrimSuffix(closing, "--\r\n")
	packets := Must(io.ReadAll(Must(armor.Decode(strings.NewReader(block))).Body))
	inline := func(packets ...[]byte) string {
		var lines []string
		for chunk := range slices.Chunk(slices.Concat(packets...), 48) {
			lines = append(lines, base64.StdEncoding.EncodeToString(chunk))
		}
		return "\r\n-----BEGIN PGP MESSAGE-----\r\n\r\n" + strings.Join(lines, "\r\n") + "\r\n-----END PGP MESSAGE-----\r\n"
	}
	sessionKey, literal := packets[:2+packets[1]], []byte("\xcb\x0fb\x00\x00\x00\x00\x00A secret.")
	ocb := slices.Concat([]byte{0xd4, 4 + 15 + 40, 1, 9, 2, 16}, bytes.Repeat([]byte{0x80}, 15+40))
	for name, text := range map[string]string{"PGP/MIME": pgp, "inline": inline(packets), "OCB": inline(sessionKey, ocb)} {
		Equal(t, name+" is left alone", encryptText(t, text, key), text)
	}
	for name, text := range map[string]string{
		"on the last line":          strings.Replace(inline(packets), "END PGP MESSAGE-----", "END PGP MESSAGE----- A secret.", 1),
		"for the last line":         strings.Replace(inline(packets), "END PGP MESSAGE-----", "END A secret.", 1),
		"for no key of ours":        inline(ocb),
		"with no integrity check":   inline(sessionKey, []byte{0xc9, 40}, bytes.Repeat([]byte{0x80}, 40)),
		"in a packet after":         inline(packets, literal),
		"in a packet after OCB":     inline(sessionKey, ocb, literal),
		"in place of OCB's end":     inline(sessionKey, ocb[:30], []byte("A secret.")),
		"in place of the end":       inline(packets[:len(packets)-40], []byte("A secret.")),
		"for the last block":        inline(packets[:len(packets)-16], []byte(sentence[:16])),
		"for ciphertext":            inline(sessionKey, []byte{0xd2, byte(1 + len(sentence)), 1}, []byte(sentence)),
		"after a false boundary":    strings.Replace(pgp, opening, opening+"x A secret."+opening, 1),
		"between two closings":      pgp + "A secret.\r\n" + strings.Repeat("\r\n", edgeSize) + closing,
		"in the header of one part": strings.Replace(pgp, opening, opening+"\r\nNote: A secret.", 1),
	} {
		Equal(t, "text "+name+" is left alone", encryptText(t, text, key) == text, false)
	}
}

func TestCiphertextForARevokedSubkeyIsEncryptedAgain(t *testing.T) {
	config := &packet.Config{Algorithm: packet.PubKeyAlgoEdDSA}
	entity := Must(openpgp.NewEntity("", "", "a@x.test", config))
	key := func() policy.MailKey {
		var public bytes.Buffer
		NoError(t, entity.Serialize(&public))
		return policy.MailKey{OpenPGP: public.Bytes()}
	}
	toFirst := encryptText(t, letter, key())
	NoError(t, entity.AddEncryptionSubkey(config))
	Equal(t, "left alone beside another", encryptText(t, toFirst, key()), toFirst)
	NoError(t, entity.RevokeSubkey(&entity.Subkeys[0], packet.KeyCompromised, "", nil))
	Equal(t, "left alone once revoked", encryptText(t, toFirst, key()) == toFirst, false)
}
