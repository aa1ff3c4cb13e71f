package lookup

import (
	"net/mail"
	"net/url"
	"strings"

	"github.com/strongname/strongname/cmd/internal/cli"
	"github.com/strongname/strongname/udf/name"
)

// ParseTarget takes what people paste: a name, a URL, or an address with or
// without a display name. For a name, the result has no local part.
func ParseTarget(pasted string) (target name.Address, err error) {
	text := strings.TrimSpace(pasted)
	if link, err := url.Parse(text); err == nil && link.Host != "" {
		text = link.Hostname()
	} else if err == nil && link.Scheme == "mailto" {
		text = link.Opaque
	} else if named, err := mail.ParseAddress(text); err == nil && strings.HasSuffix(text, ">") {
		text = strings.Trim((&mail.Address{Address: named.Address}).String(), "<>")
	}
	if strings.Contains(text, "@") {
		target, err = name.ParseAddress(text)
	} else {
		target.Domain, err = name.Parse(text)
	}
	if err != nil {
		return target, cli.Usagef("%q is neither a name nor a mail address: %w", pasted, err)
	}
	return target, nil
}

// ParseStrong is ParseTarget for commands that need a fingerprint.
func ParseStrong(text string) (name.Address, error) {
	target, err := ParseTarget(text)
	if err != nil {
		return target, err
	}
	for _, label := range target.Domain.Labels() {
		if label.Err != nil {
			return target, cli.Usage(label.Err)
		}
	}
	if !target.Domain.HasFingerprint() {
		return target, cli.Usagef("%q is not a strong name: it has no %s label", text, name.Prefix)
	}
	return target, nil
}
