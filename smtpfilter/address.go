package smtpfilter

import (
	"net/mail"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/strongname/strongname/smtpfilter/internal/message"
	"github.com/strongname/strongname/smtpfilter/internal/verdict"
	"github.com/strongname/strongname/udf/name"
)

// mayBeStrong is a quick test that lets ordinary mail by. Text outside ASCII
// may map to the prefix under IDNA.
func mayBeStrong(text string) bool { return !message.IsASCII(text) || hasStrongPrefix(text) }

func hasStrongPrefix(text string) bool { return strings.Contains(strings.ToLower(text), name.Prefix) }

func splitAddress(address string) (local, domain string) {
	at := strings.LastIndexByte(address, '@')
	return address[:max(0, at)], address[at+1:]
}

// parseRecipient takes a local part with or without the quotes that it needs.
// For an address that is not strong it returns neither address nor verdict.
func parseRecipient(text string) (*name.Address, *verdict.Verdict) {
	local, domain := splitAddress(text)
	if !mayBeStrong(domain) {
		return nil, nil
	}
	address, err := name.ParseAddress(text)
	if quoted, ok := quoteAddress(text); err != nil && ok && local != "" {
		address, err = name.ParseAddress(quoted)
	}
	switch {
	case err != nil && hasStrongPrefix(domain):
		return nil, verdict.Refuse(verdict.BadAddress, "This strong address is not well formed: %v", err)
	case err != nil || address.Domain.Form() == name.Plain:
		return nil, nil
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
