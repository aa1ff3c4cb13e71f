package audit

import (
	"strings"

	"github.com/strongname/strongname/cmd/internal/addressbook"
	"github.com/strongname/strongname/internal/lazy"
	"github.com/strongname/strongname/policy"
	"github.com/strongname/strongname/udf"
	"github.com/strongname/strongname/udf/name"
)

// A domain is what follows the "@" of some rows, and is checked once for them all.
type domain struct {
	name name.Name
	// The rest is for a strong name.
	fingerprints []udf.UDF
	rows         []*Row
	// digests are those of the documents that match.
	digests []udf.UDF
}

var fingerprintShape = lazy.Regexp(`(?i)[mk][a-z2-7]{3}(-[a-z2-7]{4}){4}`)

// parse settles every row that needs no policy, and files the others by domain.
func (r *Report) parse(row *Row) {
	address, err := r.parseAddress(row.Address)
	if err != nil {
		row.Status, row.Reason = Unreadable, err.Error()
		finding := Finding{Kind: kindUnreadable, Level: Warning, Message: "This is not a mail address: " + row.Reason + ".", Advice: "Correct it, or remove it."}
		if addressbook.LooksStrong(row.Address) {
			row.Status, finding.Level, finding.Advice = policy.Malformed, Broken, adviceRetype
		}
		row.add(finding)
		return
	}
	row.local, row.domain, row.Form, row.Plain = address.Local, r.domainOf(address.Domain), address.Domain.Form(), address.Plain()
	if row.Form != name.Plain {
		row.domain.rows = append(row.domain.rows, row)
		return
	}
	row.Status, row.Mail, row.Reason = policy.Plain, policy.MailUntouched, "the address has no fingerprint"
	if strings.Count(row.Address, "-") >= 4 && fingerprintShape().MatchString(row.Address) {
		row.add(Finding{Kind: kindTypo, Level: Warning, Advice: adviceRetype,
			Message: `It seems to hold a fingerprint, but no label after the "@" begins with "mm--", so mail to it is not protected.`})
	}
}

// parseAddress does not read a domain again, which is most of the work.
func (r *Report) parseAddress(text string) (name.Address, error) {
	local, host := splitAddress(text)
	d := r.domains[host]
	if d == nil || local == "" {
		return name.ParseAddress(text)
	}
	address, err := name.ParseAddress(local + "invalid")
	address.Domain = d.name
	return address, err
}

func (r *Report) domainOf(n name.Name) *domain {
	d := r.domains[n.String()]
	if d != nil {
		return d
	}
	d = &domain{name: n}
	for _, label := range n.Labels() {
		if label.Err == nil {
			d.fingerprints = append(d.fingerprints, label.Fingerprint)
		}
	}
	if r.domains == nil {
		r.domains = map[string]*domain{}
	}
	r.domains[n.String()] = d
	return d
}

// relabel passes what follows each "mm--" of a domain through change.
func relabel(host string, change func(fingerprint string) string) string {
	labels := strings.Split(host, ".")
	for i, label := range labels {
		if fingerprint, isStrong := cutLabelPrefix(label); isStrong {
			labels[i] = label[:len(name.Prefix)] + change(fingerprint)
		}
	}
	return strings.Join(labels, ".")
}

func cutLabelPrefix(label string) (fingerprint string, isStrong bool) {
	end := min(len(label), len(name.Prefix))
	return label[end:], strings.EqualFold(label[:end], name.Prefix)
}

// splitAddress works on text that is no valid address too.
func splitAddress(address string) (localAndAt, host string) {
	at := strings.LastIndexByte(address, '@') + 1
	return address[:at], address[at:]
}

// fullLabel returns as much of a digest as a label holds, in the case of the text that it replaces.
func fullLabel(digest udf.UDF, replaced string) string {
	if cut, err := digest.Truncate(name.MaxPrecision); err == nil {
		digest = cut
	}
	if replaced == strings.ToUpper(replaced) {
		return digest.String()
	}
	return strings.ToLower(digest.String())
}
