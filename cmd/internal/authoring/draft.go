// Package authoring makes, signs, publishes and checks policies for their owners.
package authoring

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/strongname/strongname/policy"
	"github.com/strongname/strongname/udf"
)

// A Draft is JSON rules in the making.
type Draft struct {
	Version  int       `json:"version"`
	Domains  []string  `json:"domains"`
	Serial   *uint64   `json:"serial,omitempty"`
	NotAfter time.Time `json:"not_after,omitzero"`
	TLS      *TLS      `json:"tls,omitempty"`
	Mail     Mail      `json:"mail,omitzero"`
	DNS      DNS       `json:"dns,omitzero"`
}

// TLS is the "tls" member.
type TLS struct {
	MinVersion string   `json:"min_version,omitempty"`
	Pins       []string `json:"pins,omitempty"`
	Roots      [][]byte `json:"roots,omitempty"`
}

// Mail is the "mail" member.
type Mail struct {
	MX         []string             `json:"mx,omitempty"`
	Encrypt    string               `json:"encrypt,omitempty"`
	Recipients map[string]Recipient `json:"recipients,omitempty"`
	DKIM       map[string]string    `json:"dkim,omitempty"`
}

// A Recipient has binary keys, which JSON writes as base64.
type Recipient struct {
	OpenPGP []byte `json:"openpgp,omitempty"`
	SMIME   []byte `json:"smime,omitempty"`
}

// DNS is the "dns" member.
type DNS struct {
	Anchors []string `json:"anchors,omitempty"`
	Records []string `json:"records,omitempty"`
}

// EnsureTLS returns the TLS rules, adding empty ones if there are none.
func (d *Draft) EnsureTLS() *TLS {
	if d.TLS == nil {
		d.TLS = new(TLS)
	}
	return d.TLS
}

// Finish returns the document, read back as a Checker will read it.
func (d *Draft) Finish() (*policy.Document, error) {
	if d.TLS == nil && len(d.Mail.MX)+len(d.Mail.Recipients)+len(d.Mail.DKIM)+len(d.DNS.Anchors)+len(d.DNS.Records) == 0 {
		return nil, errors.New("the policy would demand nothing; name a certificate, key or record")
	}
	if d.Mail.Encrypt == "required" && len(d.Mail.Recipients) == 0 {
		return nil, errors.New("encryption is required but there is no recipient's key, so all mail would be refused")
	}
	d.Version = 1
	var text bytes.Buffer
	encoder := json.NewEncoder(&text)
	encoder.SetIndent("", "  ")
	encoder.SetEscapeHTML(false)
	if err := encoder.Encode(d); err != nil {
		return nil, err
	}
	return policy.Parse(policy.TypeRules, udf.SHA2, text.Bytes())
}

// ParseExpiry reads a number of days such as "90d", a date, or an RFC 3339 time.
func ParseExpiry(text string, now time.Time) (end time.Time, err error) {
	// A century, which is well short of where a Duration overflows.
	const maxDays = 36500
	digits, inDays := strings.CutSuffix(strings.ToLower(text), "d")
	if days, err := strconv.Atoi(digits); inDays && err == nil && days <= maxDays {
		end = now.AddDate(0, 0, days)
	} else if end, err = time.Parse(time.DateOnly, text); err != nil {
		if end, err = time.Parse(time.RFC3339, text); err != nil {
			return end, fmt.Errorf("%q is not a number of days such as 90d, or a date such as 2030-01-31", text)
		}
	}
	if !end.After(now) {
		return end, fmt.Errorf("%s is in the past", text)
	}
	return end.UTC().Truncate(time.Second), nil
}

// Recognise finds the type under which a file is a readable policy.
func Recognise(data []byte, hash udf.Hash) (*policy.Document, error) {
	for _, kind := range policy.Types() {
		if document, err := policy.Parse(kind, hash, data); err == nil {
			return document, nil
		}
	}
	// The complaint that helps is that of the type which the file seems meant to be.
	start := string(bytes.TrimLeft(bytes.ReplaceAll(data[:min(len(data), 64)], []byte{0}, nil), "\ufeff\xff\xfe \t\r\n"))
	for prefix, kind := range map[string]policy.Type{"{": policy.TypeRules, "cc:": policy.TypeAuthority} {
		if strings.HasPrefix(start, prefix) {
			return policy.Parse(kind, hash, data)
		}
	}
	return nil, errors.New(`it is no policy document; "sin policy new" makes one from certificates and keys`)
}

func addOnce(list *[]string, item string) {
	if !slices.Contains(*list, item) {
		*list = append(*list, item)
	}
}
