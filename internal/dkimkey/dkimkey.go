// Package dkimkey reads the key records of DKIM (RFC 6376 section 3.6.1), which
// go-msgauth does only while it verifies a message. [Parse] decides whether a
// record is well formed, and [CheckRestrictions] whether it is of any use.
package dkimkey

import (
	"crypto/ed25519"
	"crypto/rsa"
	"crypto/x509"
	"encoding/base64"
	"errors"
	"fmt"
	"slices"
	"strings"
)

const minRSABits = 1024 // RFC 8301

// Parse checks a record, and returns it in a spelling that every verifier reads:
// no white space within a tag, and the key in padded base64.
func Parse(record string) (string, error) {
	var order []string
	tags := map[string]string{}
	for _, pair := range pairsOf(record) {
		tag, value, ok := strings.Cut(pair, "=")
		if _, repeated := tags[tag]; !ok || repeated {
			return "", errors.New("not a list of distinct tag=value pairs")
		}
		order, tags[tag] = append(order, tag), value
	}
	if version, ok := tags["v"]; ok && version != "DKIM1" {
		return "", errors.New(`its "v" is not DKIM1`)
	}
	encoded, ok := tags["p"]
	if !ok {
		return "", errors.New(`it has no "p"`)
	}
	if encoded != "" { // or else the key is revoked
		key, err := base64.RawStdEncoding.DecodeString(strings.TrimRight(encoded, "="))
		if err != nil {
			return "", fmt.Errorf("not base64: %w", err)
		}
		if err := checkKey(tags["k"], key); err != nil {
			return "", err
		}
		tags["p"] = base64.StdEncoding.EncodeToString(key)
	}
	var pairs []string
	for _, tag := range order {
		pairs = append(pairs, tag+"="+tags[tag])
	}
	return strings.Join(pairs, "; "), nil
}

// CheckRestrictions returns an error if a record's own tags rule out every signature
// on mail. [Parse] allows that, since a published policy must go on opening.
func CheckRestrictions(record string) error {
	for _, pair := range pairsOf(record) {
		tag, value, _ := strings.Cut(pair, "=")
		switch allowed := strings.Split(value, ":"); {
		case tag == "h" && !slices.Contains(allowed, "sha256"): // RFC 8301 bans the only other
			return errors.New(`its "h" does not allow sha256`)
		case tag == "s" && !slices.Contains(allowed, "email") && !slices.Contains(allowed, "*"):
			return errors.New(`its "s" does not allow email`)
		}
	}
	return nil
}

func pairsOf(record string) []string {
	return strings.FieldsFunc(strings.Join(strings.Fields(record), ""), func(r rune) bool { return r == ';' })
}

func checkKey(algorithm string, key []byte) error {
	switch algorithm {
	case "ed25519":
		if len(key) != ed25519.PublicKeySize {
			return fmt.Errorf("an Ed25519 key has %d bytes, not %d", ed25519.PublicKeySize, len(key))
		}
		return nil
	case "rsa", "":
		parsed, err := x509.ParsePKIXPublicKey(key)
		if err != nil {
			parsed, err = x509.ParsePKCS1PublicKey(key)
		}
		if key, ok := parsed.(*rsa.PublicKey); err != nil || !ok || key.N.BitLen() < minRSABits {
			return fmt.Errorf(`its "p" is not an RSA key of %d bits or more`, minRSABits)
		}
		return nil
	default:
		return fmt.Errorf("unknown key type %q", algorithm)
	}
}
