package keyfile

import (
	"bytes"
	"encoding/pem"
	"errors"
	"fmt"
	"strings"

	"github.com/strongname/strongname/internal/textfile"
)

// maxKeys bounds the work, since a private RSA key is checked as it is read.
const maxKeys = 4

func parsePEM(data []byte) (Key, error) {
	blocks, err := decodeBlocks(data)
	if err != nil {
		return Key{}, err
	}
	var key Key
	keys := 0
	for _, block := range blocks {
		if strings.HasSuffix(block.Type, "PARAMETERS") { // OpenSSL puts them before an EC key
			continue
		}
		if strings.HasSuffix(block.Type, "KEY") {
			if keys++; keys > maxKeys {
				return Key{}, errSeveralKeys
			}
		}
		part, err := parseBlock(block)
		if err != nil {
			return Key{}, err
		}
		if err := key.merge(part); err != nil {
			return Key{}, err
		}
	}
	if key.Info == nil {
		return Key{}, ErrNoKey
	}
	return key, nil
}

// decodeBlocks takes any line ends and indentation, and text between the blocks.
func decodeBlocks(data []byte) (blocks []*pem.Block, err error) {
	text, err := textfile.Decode(data)
	if err != nil {
		return nil, ErrNoKey
	}
	var clean []byte
	for line := range bytes.FieldsFuncSeq(text, func(r rune) bool { return r == '\n' || r == '\r' || r == '\ufeff' }) {
		clean = append(append(clean, bytes.TrimSpace(line)...), '\n')
	}
	switch {
	case bytes.Contains(clean, []byte("-----BEGIN PGP ")):
		return nil, errors.New("an OpenPGP file, and a PEM or DER key is needed")
	case bytes.HasPrefix(clean, []byte("ssh-")), bytes.Contains(clean, []byte("-----BEGIN OPENSSH ")):
		return nil, errors.New("an OpenSSH key, and a PEM or DER key is needed")
	}
	for block, rest := pem.Decode(clean); block != nil; block, rest = pem.Decode(rest) {
		blocks = append(blocks, block)
	}
	// The decoder skips a damaged block, and an issuer would then pass for the first certificate.
	if len(blocks) != bytes.Count(clean, []byte("-----BEGIN")) || len(blocks) != bytes.Count(clean, []byte("-----END")) {
		return nil, errors.New("a PEM block is damaged or cut short")
	}
	return blocks, nil
}

func parseBlock(block *pem.Block) (Key, error) {
	if strings.Contains(block.Headers["Proc-Type"], "ENCRYPTED") {
		return Key{}, ErrEncrypted
	}
	key, err := parseDER(block.Bytes)
	if errors.Is(err, ErrNoKey) || err != nil && block.Type == "CERTIFICATE REQUEST" {
		return Key{}, fmt.Errorf("the PEM block %.40q is not a usable key or certificate", block.Type)
	}
	return key, err
}

var errSeveralKeys = errors.New("more than one key, or a key that is not the first certificate's")

func (k *Key) merge(part Key) error {
	isIssuer := len(k.Certificates) > 0 && len(part.Certificates) > 0
	k.Certificates = append(k.Certificates, part.Certificates...)
	if isIssuer {
		return nil
	}
	if k.Info != nil && !bytes.Equal(k.Info, part.Info) {
		return errSeveralKeys
	}
	k.Info, k.Public = part.Info, part.Public
	if part.Signer != nil {
		k.Signer = part.Signer
	}
	return nil
}
