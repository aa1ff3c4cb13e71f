package name

import (
	"errors"
	"fmt"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/strongname/strongname/internal/dnsname"
)

// An Address is a mail address, strong or not.
type Address struct {
	// Local is the part before the last "@", exactly as given.
	Local  string
	Domain Name
}

// ParseAddress reads local@domain. Only the domain can make an address strong.
// Address literals such as user@[192.0.2.1] are refused.
func ParseAddress(text string) (Address, error) {
	at := strings.LastIndexByte(text, '@')
	if at < 0 {
		return Address{}, errors.New(`a mail address needs an "@"`)
	}
	local := text[:at]
	if err := checkLocalPart(local); err != nil {
		return Address{}, err
	}
	domain, err := Parse(text[at+1:])
	if err != nil {
		return Address{}, fmt.Errorf(`after the "@": %w`, err)
	}
	if !dnsname.IsHost(domain.String()) {
		return Address{}, errors.New(`the part after the "@" is not a host name`)
	}
	return Address{local, domain}, nil
}

func checkLocalPart(local string) error {
	quoted := len(local) >= 2 && local[0] == '"' && local[len(local)-1] == '"'
	switch {
	case local == "":
		return errors.New(`nothing stands before the "@"`)
	case !utf8.ValidString(local) || strings.ContainsFunc(local, unicode.IsControl):
		return errors.New(`the part before the "@" has a control character or is not UTF-8`)
	case quoted && !isQuotedContent(local[1:len(local)-1]):
		return errors.New(`the part before the "@" has unbalanced quotes`)
	case !quoted && strings.ContainsAny(local, ` "(),:;<>@[\]`):
		return errors.New(`the part before the "@" has a character that needs quotes`)
	}
	return nil
}

func isQuotedContent(content string) bool {
	escaped := false
	for _, r := range content {
		if r == '"' && !escaped {
			return false
		}
		escaped = r == '\\' && !escaped
	}
	return !escaped
}

// String returns the address with its domain in lower-case ASCII.
func (a Address) String() string { return a.Local + "@" + a.Domain.String() }

// Plain returns the address without its fingerprint labels.
func (a Address) Plain() string { return a.Local + "@" + a.Domain.Plain() }
