package policy

import (
	"cmp"
	"context"
	"crypto/rsa"
	"crypto/x509"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/strongname/strongname/policy/internal/pgpkey"
	"github.com/strongname/strongname/udf/ni"
)

// A MailKey is what one document says to encrypt to. At least one of its keys is
// set, and either will do.
type MailKey struct {
	// OpenPGP is a binary public key. It must not be changed.
	OpenPGP []byte
	// SMIME has an RSA key. It must not be changed.
	SMIME *x509.Certificate
	// Expires is when neither can be used any more, or zero for never.
	Expires time.Time
}

// MailKeys returns a recipient's key from each document that has one, fetching
// those that are given by name. It fails if a document has keys for the
// recipient and none can be used now.
func (c *Checker) MailKeys(ctx context.Context, result Result, local string, origin Origin) ([]MailKey, error) {
	if result.Status != Verified {
		return nil, result.errNotVerified()
	}
	var usable []MailKey
	for _, finding := range result.Findings {
		listed, ok := finding.Document.mail.keysFor(local)
		if !ok {
			continue
		}
		obtain := func(source *keySource) ([]byte, error) {
			if source.data != nil {
				return source.data, nil
			}
			if c.offline {
				return nil, ErrOffline
			}
			return c.origins[origin].fetchKey(ctx, source.name, finding.ServedBy)
		}
		key, err := listed.usable(obtain, c.now())
		if err != nil {
			return nil, err
		}
		usable = append(usable, key)
	}
	return usable, nil
}

// A namedKey is an ni: name, and the domain to ask if it names no server.
type namedKey struct{ name, domain string }

// fetchKey needs no trust in the server, so what one policy has fetched serves every other.
func (o *originChecker) fetchKey(ctx context.Context, key ni.Name, domain string) ([]byte, error) {
	if data, ok := o.keys.Get(key.WellKnownPath()); ok {
		return data, nil
	}
	data, err := o.keyFetches.Do(ctx, namedKey{key.String(), domain}, 0, func(ctx context.Context) ([]byte, error) {
		data, err := o.fetcher.FetchKey(ctx, key, domain, MaxDocumentSize)
		if err == nil {
			o.keys.Add(key.WellKnownPath(), data)
		}
		return data, err
	})
	if err != nil {
		return nil, fmt.Errorf("cannot fetch %s: %w", key, err)
	}
	return data, nil
}

// MailKeySet is the same for two local parts if [Checker.MailKeys] gives them the
// same keys under this result. It means nothing under another.
func (r Result) MailKeySet(local string) string {
	var set []byte
	for _, document := range r.Documents() {
		keys, _ := document.mail.keysFor(local)
		set = fmt.Appendf(set, "%p %p ", keys.openPGP, keys.smime)
	}
	return string(set)
}

func (k recipientKeys) usable(obtain func(*keySource) ([]byte, error), now time.Time) (key MailKey, _ error) {
	var ends []time.Time
	try := func(kind string, source *keySource, accept func([]byte) (time.Time, error)) error {
		if source == nil {
			return nil
		}
		data, err := obtain(source)
		var end time.Time
		if err == nil {
			end, err = accept(data)
		}
		if err != nil {
			return fmt.Errorf("the recipient's %s: %w", kind, err)
		}
		ends = append(ends, end)
		return nil
	}
	openPGPErr := try("OpenPGP key", k.openPGP, func(data []byte) (time.Time, error) {
		entity, err := new(pgpkey.Reader).Parse(data)
		if err != nil || !pgpkey.CanEncrypt(entity, now) {
			return time.Time{}, cmp.Or(err, errors.New("it is revoked, expired or not for encryption"))
		}
		key.OpenPGP = data
		return pgpkey.EncryptionEnd(entity), nil
	})
	smimeErr := try("S/MIME certificate", k.smime, func(data []byte) (time.Time, error) {
		certificate, err := parseCertificate(data)
		if err == nil {
			err = checkSMIME(certificate, now)
		}
		if err != nil {
			return time.Time{}, err
		}
		key.SMIME = certificate
		return certificate.NotAfter, nil
	})
	if len(ends) == 0 {
		return MailKey{}, cmp.Or(openPGPErr, smimeErr)
	}
	if !slices.ContainsFunc(ends, time.Time.IsZero) {
		key.Expires = slices.MaxFunc(ends, time.Time.Compare)
	}
	return key, nil
}

func checkSMIME(certificate *x509.Certificate, now time.Time) error {
	_, isRSA := certificate.PublicKey.(*rsa.PublicKey)
	purposes := certificate.ExtKeyUsage
	forMail := len(purposes)+len(certificate.UnknownExtKeyUsage) == 0 ||
		slices.Contains(purposes, x509.ExtKeyUsageEmailProtection) || slices.Contains(purposes, x509.ExtKeyUsageAny)
	switch {
	case now.Before(certificate.NotBefore) || now.After(certificate.NotAfter):
		return fmt.Errorf("it is valid only from %s to %s", timestamp(certificate.NotBefore), timestamp(certificate.NotAfter))
	case !isRSA:
		return errors.New("only RSA keys are supported")
	case !forMail || certificate.KeyUsage != 0 && certificate.KeyUsage&x509.KeyUsageKeyEncipherment == 0:
		return errors.New("its key usage does not allow encrypting mail")
	}
	return nil
}
