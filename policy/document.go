package policy

import (
	"bytes"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/ProtonMail/go-crypto/openpgp"

	"github.com/strongname/strongname/internal/dnsname"
	"github.com/strongname/strongname/policy/condition"
	"github.com/strongname/strongname/policy/internal/pgpkey"
	"github.com/strongname/strongname/policy/internal/store"
	"github.com/strongname/strongname/udf"
)

// MaxDocumentSize is the size in bytes of the largest policy document.
const MaxDocumentSize = 256 << 10

// Type is the content type of a policy document. It is part of the fingerprint,
// so the same bytes cannot be passed off under another meaning.
type Type string

// The document types.
const (
	TypeCertificate Type = "application/pkix-cert"
	TypePublicKey   Type = "application/pkix-keyinfo"
	TypeOpenPGP     Type = "application/pgp-keys"
	TypeAnchor      Type = "application/dns"
	TypeRules       Type = "application/vnd.sin.policy+json"
	TypeAuthority   Type = "application/vnd.sin.authority"
)

// Types returns every document type.
func Types() []Type {
	return []Type{TypeCertificate, TypePublicKey, TypeOpenPGP, TypeAnchor, TypeRules, TypeAuthority}
}

// Whoever writes a document with room for variation could search for two with
// one fingerprint, which takes only the square root of the work.
const collisionSafePrecision = 200

// CheckStrength returns an error that wraps [udf.ErrWeak] if the fingerprint is
// too short for a document of this type.
func (t Type) CheckStrength(fingerprint udf.UDF) error {
	canVary := t == TypeCertificate || t == TypeAnchor || t == TypeRules
	if canVary && fingerprint.Precision() < collisionSafePrecision {
		return fmt.Errorf("%w: it has %d bits and %s needs %d", udf.ErrWeak, fingerprint.Precision(), t, collisionSafePrecision)
	}
	return fingerprint.CheckStrength()
}

// A Document is a policy document that matched a fingerprint. It never changes.
type Document struct {
	kind   Type
	digest udf.UDF
	data   []byte
	// unreadable is why the document has no rules.
	unreadable error
	rules
	// An authority has these once its rules are known.
	update   []byte
	revision store.Revision
}

// rules is what any type of document comes down to.
type rules struct {
	domains             []string // nil: whichever domain serves the document
	notBefore, notAfter time.Time
	serial              *uint64
	// signers is who may sign rules, for TypeAuthority.
	signers *condition.Condition
	// authorityID is one for a condition, however its document is spelled or hashed.
	authorityID string
	tls         *tlsRules
	mail        mailRules
	// ownKey is the key of a TypeOpenPGP document.
	ownKey  *openpgp.Entity
	anchors []Record
	records []Record
}

// Type returns the content type under which the document matched.
func (d *Document) Type() Type { return d.kind }

// Digest returns the document's fingerprint at full precision.
func (d *Document) Digest() udf.UDF { return d.digest }

// Domains returns the domains that the document says it covers, if it names any.
func (d *Document) Domains() []string { return slices.Clone(d.domains) }

// Bytes returns the exact bytes that the fingerprint is of. They must not be changed.
func (d *Document) Bytes() []byte { return d.data }

// Update returns an authority's signed rules as they were published, or nil.
// They must not be changed.
func (d *Document) Update() []byte { return d.update }

// Serial returns the serial of the rules, if they have one.
func (d *Document) Serial() (serial uint64, ok bool) {
	if d.serial == nil {
		return 0, false
	}
	return *d.serial, true
}

// Expires returns when the document's rules end, or zero for never.
func (d *Document) Expires() time.Time { return d.notAfter }

// Parse reads a document, or says why a [Checker] would find it unreadable.
// The hash is that of [Document.Digest].
func Parse(kind Type, hash udf.Hash, data []byte) (*Document, error) {
	parsed, err := parseRules(kind, data)
	if err != nil {
		return nil, err
	}
	return &Document{kind: kind, digest: hash.Sum(data).Digest(string(kind)), data: data, rules: parsed}, nil
}

// identify hashes data once and tries each type. It returns the zero UDF and ""
// if none matches.
func identify(fingerprint udf.UDF, data []byte) (udf.UDF, Type) {
	content := fingerprint.Hash().Sum(data)
	for _, kind := range Types() {
		if content.Verify(fingerprint, string(kind)) == nil {
			return content.Digest(string(kind)), kind
		}
	}
	return udf.UDF{}, ""
}

// openDocument returns nil unless data matches the fingerprint, so no parser
// ever sees bytes that the name does not vouch for.
func openDocument(fingerprint udf.UDF, data []byte) *Document {
	digest, kind := identify(fingerprint, data)
	if kind == "" {
		return nil
	}
	d := &Document{kind: kind, digest: digest, data: data}
	d.rules, d.unreadable = parseRules(kind, data)
	return d
}

func parseRules(kind Type, data []byte) (rules, error) {
	if len(data) > MaxDocumentSize {
		return rules{}, fmt.Errorf("it is larger than %d KiB", MaxDocumentSize>>10)
	}
	if kind != TypeRules && bytes.HasPrefix(data, []byte("-----BEGIN ")) {
		return rules{}, errors.New("it is PEM or armoured text, and must be binary")
	}
	switch kind {
	case TypeCertificate:
		return parseCertificateDocument(data)
	case TypePublicKey:
		return parsePublicKeyDocument(data)
	case TypeOpenPGP:
		return parseOpenPGPDocument(data)
	case TypeAnchor:
		return parseAnchorDocument(data)
	case TypeRules:
		return parseJSONRules(data)
	case TypeAuthority:
		return parseAuthorityDocument(data)
	default:
		return rules{}, fmt.Errorf("%q is not a type of policy", kind)
	}
}

// judge says whether the document holds for a plain name at some time.
func (d *Document) judge(fingerprint udf.UDF, plain string, now time.Time) (Status, error) {
	if err := d.kind.CheckStrength(fingerprint); err != nil {
		return Weak, err
	}
	switch {
	case d.unreadable != nil:
		return Invalid, fmt.Errorf("the policy matches but cannot be used: %w", d.unreadable)
	case d.signers != nil && d.update == nil:
		return Invalid, errors.New("the authority has no rules in force")
	case !d.covers(plain):
		return Invalid, fmt.Errorf("the policy does not cover %s, only %s", plain, list(d.domains))
	case now.Before(d.notBefore):
		return Invalid, fmt.Errorf("the policy is not valid until %s", timestamp(d.notBefore))
	case !d.notAfter.IsZero() && !now.Before(d.notAfter):
		return Invalid, fmt.Errorf("the policy expired at %s", timestamp(d.notAfter))
	case d.ownKey != nil && !pgpkey.CanEncrypt(d.ownKey, now):
		return Invalid, errors.New("the policy's OpenPGP key is revoked, expired or not for encryption")
	}
	return Verified, nil
}

func (r rules) covers(plain string) bool {
	return r.domains == nil || slices.ContainsFunc(r.domains, func(domain string) bool { return dnsname.Within(plain, domain) })
}

func timestamp(t time.Time) string { return t.UTC().Format(time.RFC3339) }
