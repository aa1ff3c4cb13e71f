package smtpfilter

import (
	"net/mail"
	"strings"
	"unicode"
	"unicode/utf8"

	"golang.org/x/text/unicode/norm"

	"github.com/strongname/strongname/internal/lazy"
	"github.com/strongname/strongname/smtpfilter/internal/message"
	"github.com/strongname/strongname/smtpfilter/internal/verdict"
	"github.com/strongname/strongname/udf/name"
)

// mayBeStrong is a quick test that lets ordinary mail by. Text outside ASCII
// may map to the prefix under IDNA.
func mayBeStrong(text string) bool {
	return !message.IsASCII(text) || strings.Contains(strings.ToLower(text), name.Prefix)
}

var strongLabel = lazy.Regexp(`(^|[^a-z0-9_-])` + name.Prefix)

// hasStrongLabel is for text that cannot be read as a name. It folds that much as IDNA would.
func hasStrongLabel(text string) bool {
	dropInvisible := func(r rune) rune {
		if unicode.Is(unicode.Cf, r) {
			return -1
		}
		return unicode.ToLower(r)
	}
	return strongLabel().MatchString(strings.Map(dropInvisible, norm.NFKC.String(text)))
}

// isStrongDomain also takes a domain that is not well formed.
func isStrongDomain(domain string) bool {
	if !mayBeStrong(domain) {
		return false
	}
	parsed, err := name.Parse(domain)
	if err != nil {
		return hasStrongLabel(domain)
	}
	return parsed.Form() != name.Plain
}

func splitAddress(address string) (local, domain string) {
	at := strings.LastIndexByte(address, '@')
	return address[:max(0, at)], address[at+1:]
}

// parseRecipient takes a local part with or without the quotes that it needs.
// For an address that is not strong it returns neither address nor verdict.
func parseRecipient(text string) (*name.Address, *verdict.Verdict) {
	local, domain := splitAddress(text)
	if !isStrongDomain(domain) {
		return nil, nil
	}
	address, err := name.ParseAddress(text)
	if quoted, ok := quoteAddress(text); err != nil && ok && local != "" {
		address, err = name.ParseAddress(quoted)
	}
	if err != nil {
		return nil, verdict.Refuse(verdict.BadAddress, "This strong address is not well formed: %v", err)
	}
	return &address, nil
}

// quoteAddress puts back the quotes that go-smtp takes off. It fails for an
// address that could end a command early or add a parameter to it.
func quoteAddress(unquoted string) (string, bool) {
	local, domain := splitAddress(unquoted)
	if !utf8.ValidString(unquoted) || strings.ContainsFunc(unquoted, unicode.IsControl) || strings.ContainsAny(domain, ` <>"`) {
		return "", false
	}
	if local == "" {
		return unquoted, unquoted == ""
	}
	bracketed := (&mail.Address{Address: unquoted}).String()
	return bracketed[1 : len(bracketed)-1], true
}
