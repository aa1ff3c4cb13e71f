package policy

import (
	"crypto/x509"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/ProtonMail/go-crypto/openpgp"

	"github.com/strongname/strongname/internal/dkimkey"
	"github.com/strongname/strongname/internal/dnsname"
	"github.com/strongname/strongname/policy/internal/pgpkey"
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

type recipientKeys struct{ openPGP, smime *keySource }

// A keySource is a key that was read once to check it, or else the name of one to fetch.
type keySource struct {
	data []byte
	name ni.Name
	// label tells people which key it is.
	label string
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
	var reader pgpkey.Reader
	parseKeys := func(j recipientJSON) (recipientKeys, error) { return j.parse(&reader) }
	if m.recipients, err = parseMap("mail.recipients", j.Recipients, parseLocalPart, parseKeys); err != nil {
		return m, err
	}
	m.dkim, err = parseMap("mail.dkim", j.DKIM, dnsname.NormalizeHost, dkimkey.Parse)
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
	return foldLocalPart(text), nil
}

func (j recipientJSON) parse(reader *pgpkey.Reader) (keys recipientKeys, err error) {
	if j.OpenPGP == nil && j.SMIME == nil {
		return keys, errors.New(`it needs "openpgp" or "smime"`)
	}
	if keys.openPGP, err = parseKeySource(j.OpenPGP, reader.Parse, labelOpenPGP); err != nil {
		return keys, fmt.Errorf("openpgp: %w", err)
	}
	if keys.smime, err = parseKeySource(j.SMIME, parseCertificate, labelCertificate); err != nil {
		return keys, fmt.Errorf("smime: %w", err)
	}
	return keys, nil
}

func parseKeySource[Key any](text *string, parse func([]byte) (Key, error), label func(Key) string) (*keySource, error) {
	if text == nil {
		return nil, nil //nolint:nilnil // no such key
	}
	if strings.Contains(*text, ":") {
		hashName, err := parseFullHashName(*text)
		return &keySource{name: hashName, label: hashName.String()}, err
	}
	return fromBase64(func(data []byte) (*keySource, error) {
		key, err := parse(data)
		if err != nil {
			return nil, err
		}
		return &keySource{data: data, label: label(key)}, nil
	})(*text)
}

func labelOpenPGP(key *openpgp.Entity) string { return fmt.Sprintf("%X", key.PrimaryKey.Fingerprint) }

func labelCertificate(certificate *x509.Certificate) string {
	hash, _ := ni.Sum(ni.SHA256, certificate.Raw) // the algorithm is known
	return fmt.Sprintf("%q, %s", certificate.Subject, hash.NIH())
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

func parseOpenPGPDocument(data []byte) (rules, error) {
	key, err := new(pgpkey.Reader).Parse(data)
	if err != nil {
		return rules{}, err
	}
	return rules{
		ownKey:   key,
		notAfter: pgpkey.EncryptionEnd(key),
		mail:     mailRules{encryptionRequired: true, recipients: map[string]recipientKeys{anyRecipient: {openPGP: &keySource{data: data, label: labelOpenPGP(key)}}}},
	}, nil
}
