package policy

import (
	"crypto/tls"
	"fmt"
	"maps"
	"math"
	"slices"
	"strings"

	"github.com/strongname/strongname/internal/dkimkey"
	"github.com/strongname/strongname/internal/printable"
)

// maxLine keeps a reason, which may quote a stranger, short enough to log and to remember.
const maxLine = 400

// Demands describes the document's rules for people, a line of printable ASCII
// each. Nothing is cut short, and every key is identified, since an authority's
// holders sign on the strength of it. The wording may change.
func (d *Document) Demands() []string {
	if d.unreadable != nil {
		return nil
	}
	var lines []string
	if d.signers != nil {
		lines = append(lines, "its rules must be signed under "+d.signers.String())
	}
	if d.serial != nil {
		lines = append(lines, fmt.Sprint("has serial ", *d.serial))
	}
	if d.domains != nil {
		lines = append(lines, "covers "+list(d.domains)+" and the names beneath")
	}
	if !d.notAfter.IsZero() {
		lines = append(lines, "expires at "+timestamp(d.notAfter))
	}
	if d.tls == nil && d.domains != nil {
		lines = append(lines, "has no TLS rule")
	}
	lines = slices.Concat(lines, d.tls.demands(), d.mail.demands())
	for _, anchor := range d.anchors {
		lines = append(lines, "DNS answers must validate under "+anchor.String())
	}
	if len(d.anchors) > 0 {
		lines = append(lines, "mail hosts must match any TLSA records that validate")
	}
	for _, record := range d.records {
		lines = append(lines, "DNS record "+record.String())
	}
	for i, line := range lines {
		lines[i] = printable.ASCII(line, math.MaxInt)
	}
	return lines
}

func (t *tlsRules) demands() []string {
	if t == nil {
		return nil
	}
	opening := "servers must use " + tls.VersionName(t.minVersion) + " or later, with "
	if t.usesPublicCAs() {
		return []string{opening + "a certificate from a public CA"}
	}
	var lines []string
	for _, pin := range t.pins {
		lines, opening = append(lines, opening+"the key "+pin.String(), "  read aloud as "+pin.NIH()), "or with "
	}
	for _, root := range t.roots {
		lines, opening = append(lines, opening+"a certificate under the root "+labelCertificate(root)), "or with "
	}
	return lines
}

func (m mailRules) demands() []string {
	var lines []string
	if m.mx != nil {
		lines = append(lines, "mail may go only to "+list(m.mx))
	}
	if m.encryptionRequired {
		lines = append(lines, "all mail must be encrypted end to end")
	}
	for _, local := range slices.Sorted(maps.Keys(m.recipients)) {
		who := local
		if local == anyRecipient {
			who = "any recipient"
		}
		lines = append(lines, fmt.Sprintf("mail to %s is encrypted to %s", who, m.recipients[local].describe()))
	}
	for _, selector := range slices.Sorted(maps.Keys(m.dkim)) {
		line := "mail from it may be signed by the DKIM selector " + selector
		if err := dkimkey.CheckRestrictions(m.dkim[selector]); err != nil {
			line += fmt.Sprintf(" (but no signature can pass, since %v)", err)
		}
		lines = append(lines, line+": "+m.dkim[selector])
	}
	return lines
}

func (k recipientKeys) describe() string {
	var keys []string
	if k.openPGP != nil {
		keys = append(keys, "the OpenPGP key "+k.openPGP.label)
	}
	if k.smime != nil {
		keys = append(keys, "the S/MIME certificate "+k.smime.label)
	}
	return strings.Join(keys, " or ")
}
