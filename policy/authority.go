package policy

import (
	"bytes"
	"crypto/sha256"
	"encoding/base64"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/go-json-experiment/json"

	"github.com/strongname/strongname/internal/textfile"
	"github.com/strongname/strongname/policy/condition"
	"github.com/strongname/strongname/policy/internal/store"
	"github.com/strongname/strongname/udf"
)

const (
	// UpdateSuffix follows an authority document's URL in that of its current rules.
	UpdateSuffix = ".current"
	// MaxUpdateSize has room for the largest rules and fulfillment, in base64.
	MaxUpdateSize = 640 << 10
)

// An update is the signed rules of an authority, as they are published.
type updateJSON struct {
	Policy      string `json:"policy"`
	Fulfillment string `json:"fulfillment"`
}

func parseAuthorityDocument(data []byte) (rules, error) {
	text, err := textfile.Decode(data)
	if err != nil {
		return rules{}, err
	}
	signers, err := condition.Parse(string(bytes.TrimSpace(text)))
	if err == nil {
		err = signers.CheckSupport()
	}
	if err != nil {
		return rules{}, fmt.Errorf("not a crypto-condition that can be verified: %w", err)
	}
	if signers.Features().Has(condition.FeaturePreimage) {
		return rules{}, errors.New("its condition has a preimage, which would sign anything")
	}
	return rules{signers: &signers, authorityID: udf.SHA2.Sum([]byte(signers.String())).Digest(string(TypeAuthority)).String()}, nil
}

// UpdateMessage returns what an authority's holders sign to put JSON rules in force.
func UpdateMessage(authority condition.Condition, rules []byte) []byte {
	return slices.Concat([]byte("sin-policy-update:"+authority.String()+":"), rules)
}

// EncodeUpdate returns the file to publish, given the fulfillment of [UpdateMessage].
func EncodeUpdate(rules []byte, fulfillment condition.Fulfillment) []byte {
	return fmt.Appendf(nil, "{\"policy\": %q,\n \"fulfillment\": %q}\n", base64.RawURLEncoding.EncodeToString(rules), fulfillment.String())
}

// CheckRotatable returns an error unless the document is JSON rules with the
// "serial" and "not_after" that those of an authority need.
func (d *Document) CheckRotatable() error {
	if d.kind != TypeRules {
		return fmt.Errorf("an authority's rules are %s, not %s", TypeRules, d.kind)
	}
	if d.serial == nil || d.notAfter.IsZero() {
		return errors.New(`an authority's rules need "serial" and "not_after"`)
	}
	return nil
}

// WithUpdate returns an authority document with the rules of an update, if its
// holders signed them. It looks at neither the serial nor the time.
func (d *Document) WithUpdate(update []byte) (*Document, error) {
	if d.signers == nil {
		return nil, errors.New("only an authority document has updates")
	}
	signed, err := d.verifyUpdate(update)
	if err != nil {
		return nil, err
	}
	current, err := Parse(TypeRules, d.digest.Hash(), signed)
	if err == nil {
		err = current.CheckRotatable()
	}
	if err != nil {
		return nil, fmt.Errorf("the signed rules cannot be used: %w", err)
	}
	updated := *d
	updated.rules, updated.signers, updated.authorityID = current.rules, d.signers, d.authorityID
	updated.update, updated.revision = update, store.Revision{Serial: *current.serial, Hash: fmt.Sprintf("%x", sha256.Sum256(signed))}
	return &updated, nil
}

func (d *Document) verifyUpdate(update []byte) (signed []byte, _ error) {
	if len(update) > MaxUpdateSize {
		return nil, fmt.Errorf("the update is larger than %d KiB", MaxUpdateSize>>10)
	}
	text, err := textfile.Decode(update)
	if err != nil {
		return nil, err
	}
	var j updateJSON
	if json.Unmarshal(text, &j, json.RejectUnknownMembers(true)) != nil {
		return nil, errors.New(`the update is not JSON with just "policy" and "fulfillment"`)
	}
	if signed, err = base64.RawURLEncoding.DecodeString(strings.TrimRight(j.Policy, "=")); err != nil {
		return nil, errors.New(`the update's "policy" is not base64url`)
	}
	fulfillment, err := condition.ParseFulfillment(j.Fulfillment)
	if err == nil {
		err = d.signers.Verify(fulfillment, UpdateMessage(*d.signers, signed))
	}
	if err != nil {
		return nil, fmt.Errorf("the rules are not signed by this authority: %w", err)
	}
	return signed, nil
}

// CheckReplaces returns an error if those who have seen the older update would refuse this one.
func (d *Document) CheckReplaces(older *Document) error { return d.revision.MayFollow(older.revision) }
