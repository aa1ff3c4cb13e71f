package policy

import (
	"crypto/x509"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/ProtonMail/go-crypto/openpgp"

	"github.com/strongname/strongname/internal/dnsname"
	"github.com/strongname/strongname/udf/name"
	"github.com/strongname/strongname/udf/ni"
)

const anyRecipient = "*"

type mailRules struct {
	mx                 []string // host names, or "*." and a domain; nil allows any
	encryptionRequired bool
	recipients         map[string]recipientKeys // by lower-case local part
	dkim               map[string]string        // key records by selector
}

// recipientKeys holds each kind of key either whole or as a name to fetch.
type recipientKeys struct {
	openPGP     *openpgp.Entity
	openPGPName *ni.Name
	smime       *x509.Certificate
	smimeName   *ni.Name
}

type mailJSON struct {
	MX         []string                 `json:"mx"`
	Encrypt    *string                  `json:"encrypt"`
	Recipients map[string]recipientJSON `json:"recipients"`
	DKIM       map[string]string        `json:"dkim"`
}

type recipientJSON struct {
	OpenPGP *string `json:"openpgp"`
	SMIME   *string `json:"smime"`
}

func (j mailJSON) parse() (m mailRules, err error) {
	if j.MX != nil && len(j.MX) == 0 {
		return m, errors.New("mail.mx is empty; leave it out to allow any host")
	}
	if m.mx, err = parseEach("mail.mx", j.MX, parseMXPattern); err != nil {
		return m, err
	}
	if j.Encrypt != nil {
		m.encryptionRequired = *j.Encrypt == "required"
		if !m.encryptionRequired && *j.Encrypt != "preferred" {
			return m, fmt.Errorf(`mail.encrypt must be "required" or "preferred", not %q`, *j.Encrypt)
		}
	}
	var reader openPGPReader
	parseKeys := func(j recipientJSON) (recipientKeys, error) { return j.parse(&reader) }
	if m.recipients, err = parseMap("mail.recipients", j.Recipients, parseLocalPart, parseKeys); err != nil {
		return m, err
	}
	m.dkim, err = parseMap("mail.dkim", j.DKIM, dnsname.NormalizeHost, parseDKIMRecord)
	return m, err
}

func parseMXPattern(text string) (string, error) {
	domain, wildcard := strings.CutPrefix(text, "*.")
	host, err := parseDomain(domain)
	if wildcard {
		host = "*." + host
	}
	return host, err
}

func parseLocalPart(text string) (string, error) {
	if _, err := name.ParseAddress(text + "@example.com"); err != nil {
		return "", errors.New(`not the part of an address before the "@"`)
	}
	return strings.ToLower(text), nil
}

func (j recipientJSON) parse(reader *openPGPReader) (keys recipientKeys, err error) {
	if j.OpenPGP == nil && j.SMIME == nil {
		return keys, errors.New(`it needs "openpgp" or "smime"`)
	}
	if keys.openPGP, keys.openPGPName, err = parseKeyOrName(j.OpenPGP, reader.parse); err != nil {
		return keys, fmt.Errorf("openpgp: %w", err)
	}
	if keys.smime, keys.smimeName, err = parseKeyOrName(j.SMIME, parseCertificate); err != nil {
		return keys, fmt.Errorf("smime: %w", err)
	}
	return keys, nil
}

func parseKeyOrName[Key any](text *string, parse func([]byte) (*Key, error)) (*Key, *ni.Name, error) {
	switch {
	case text == nil:
		return nil, nil, nil
	case strings.Contains(*text, ":"):
		hashName, err := parseFullHashName(*text)
		return nil, &hashName, err
	default:
		key, err := fromBase64(parse)(*text)
		return key, nil, err
	}
}

// parseMap refuses two keys that are one after normalizing, as it would a repeated key.
func parseMap[In, Out any](field string, in map[string]In, parseKey func(string) (string, error), parseValue func(In) (Out, error)) (map[string]Out, error) {
	out := make(map[string]Out, len(in))
	for _, text := range slices.Sorted(maps.Keys(in)) {
		key, err := parseKey(text)
		if _, repeated := out[key]; err == nil && repeated {
			err = errors.New("it is there twice, in different spellings")
		}
		if err == nil {
			out[key], err = parseValue(in[text])
		}
		if err != nil {
			return nil, fmt.Errorf("%s[%q]: %w", field, text, err)
		}
	}
	return out, nil
}
