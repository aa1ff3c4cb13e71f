package authoring

import (
	"bytes"
	"cmp"
	"crypto/x509"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/miekg/dns"

	"github.com/strongname/strongname/internal/dkimkey"
	"github.com/strongname/strongname/internal/dnsname"
	"github.com/strongname/strongname/internal/keyfile"
	"github.com/strongname/strongname/internal/textfile"
	"github.com/strongname/strongname/udf/ni"
)

// Add takes whatever an administrator has, and goes by its content. If local is
// not empty, the file must be a key for that recipient.
func (d *Draft) Add(data []byte, local string) error {
	keys, err := readOpenPGP(data)
	if len(keys) > 0 || err != nil {
		return cmp.Or(err, d.addOpenPGP(keys, local))
	}
	key, err := keyfile.Parse(data)
	switch {
	case err == nil && len(key.Certificates) > 0 && (local != "" || isForMail(key.Certificates[0])):
		return d.addRecipient(local, key.Certificates[0].EmailAddresses, Recipient{SMIME: key.Certificates[0].Raw})
	case local != "":
		return errors.New("it is neither an OpenPGP key nor a certificate")
	case err == nil:
		d.Pin(key.Info)
		return nil
	case !errors.Is(err, keyfile.ErrNoKey):
		return err
	}
	return d.addZoneText(data)
}

func isForMail(certificate *x509.Certificate) bool {
	forServers := len(certificate.DNSNames) > 0 || slices.Contains(certificate.ExtKeyUsage, x509.ExtKeyUsageServerAuth)
	return !forServers && (len(certificate.EmailAddresses) > 0 || slices.Contains(certificate.ExtKeyUsage, x509.ExtKeyUsageEmailProtection))
}

// Pin lets servers use a key, given as its DER SubjectPublicKeyInfo.
func (d *Draft) Pin(keyInfo []byte) { addOnce(&d.EnsureTLS().Pins, PinOf(keyInfo).String()) }

// PinOf names a key.
func PinOf(keyInfo []byte) ni.Name {
	pin, _ := ni.Sum(ni.SHA256, keyInfo) // the algorithm is known
	return pin
}

// AddRoot takes a certificate, or the last of a chain.
func (d *Draft) AddRoot(data []byte) error {
	key, err := keyfile.Parse(data)
	if err != nil {
		return err
	}
	if len(key.Certificates) == 0 || !key.Certificates[len(key.Certificates)-1].IsCA {
		return errors.New("it has no CA certificate; to pin a server's own key, name the file without --root")
	}
	rules := d.EnsureTLS()
	rules.Roots = append(rules.Roots, key.Certificates[len(key.Certificates)-1].Raw)
	return nil
}

// addRecipient files a key under local, or else under those of its addresses that the policy covers.
func (d *Draft) addRecipient(local string, addresses []string, key Recipient) error {
	var locals []string
	for _, address := range addresses {
		mailbox, domain, _ := strings.Cut(strings.ToLower(address), "@")
		domain, _ = dnsname.Normalize(domain) // "" is within no domain
		if slices.ContainsFunc(d.Domains, func(own string) bool { return dnsname.Within(domain, own) }) {
			addOnce(&locals, mailbox)
		}
	}
	if local != "" {
		locals = []string{strings.ToLower(local)}
	}
	if len(locals) == 0 {
		return fmt.Errorf("its key has no address at %s; say whose it is with --recipient NAME=FILE", strings.Join(d.Domains, " or "))
	}
	if d.Mail.Recipients == nil {
		d.Mail.Recipients = map[string]Recipient{}
	}
	for _, local := range locals {
		have := d.Mail.Recipients[local]
		slot, value := &have.OpenPGP, key.OpenPGP
		if value == nil {
			slot, value = &have.SMIME, key.SMIME
		}
		if *slot != nil && !bytes.Equal(*slot, value) {
			return fmt.Errorf("there are two keys of one kind for %s; keep one", local)
		}
		*slot = value
		d.Mail.Recipients[local] = have
	}
	return nil
}

// addZoneText reads what dig, dnssec-dsfromkey and opendkim-genkey print.
func (d *Draft) addZoneText(data []byte) error {
	const unknown = "it is no certificate, key or OpenPGP key, and no DS, DNSKEY or DKIM record"
	text, err := textfile.Decode(data)
	if err != nil {
		return errors.New(unknown)
	}
	parser := dns.NewZoneParser(strings.NewReader(string(text)+"\n"), d.Domains[0]+".", "")
	parser.SetDefaultTTL(300)
	found := false
	for rr, ok := parser.Next(); ok; rr, ok = parser.Next() {
		selector, _, isDKIM := strings.Cut(strings.ToLower(rr.Header().Name), "._domainkey.")
		txt, isTXT := rr.(*dns.TXT)
		switch t := rr.Header().Rrtype; {
		case t == dns.TypeDS || t == dns.TypeDNSKEY:
			addOnce(&d.DNS.Anchors, strings.ReplaceAll(rr.String(), "\t", " "))
		case isDKIM && isTXT:
			err = d.AddDKIM(selector, strings.ReplaceAll(strings.Join(txt.Txt, ""), `\;`, ";"))
		default:
			err = fmt.Errorf("it has a %s record for %s; only DS, DNSKEY and DKIM records are taken from a file, and others with --record", dns.Type(t), rr.Header().Name)
		}
		if found = true; err != nil {
			return err
		}
	}
	if !found {
		return errors.New(unknown) // the parser's error would quote what may be a secret
	}
	return parser.Err()
}

// AddDKIM takes a key record such as "v=DKIM1; p=...".
func (d *Draft) AddDKIM(selector, record string) error {
	if have, ok := d.Mail.DKIM[selector]; ok && have != record {
		return fmt.Errorf("there are two DKIM records for the selector %s", selector)
	}
	if err := dkimkey.CheckRestrictions(record); err != nil {
		return fmt.Errorf("no signature can pass under the DKIM record for the selector %s: %w", selector, err)
	}
	if d.Mail.DKIM == nil {
		d.Mail.DKIM = map[string]string{}
	}
	d.Mail.DKIM[selector] = record
	return nil
}
