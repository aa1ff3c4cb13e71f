package locator

import (
	"errors"
	"strings"

	"github.com/strongname/strongname/internal/dnsname"
	"github.com/strongname/strongname/udf"
)

const (
	scheme = "udf:"
	// Room for the OID sequence of any public key in use.
	maxURILength = 16 << 10
)

// A URI is a name, udf:VALUE, or a locator, udf://HOST/VALUE. It is as secret as its value.
type URI struct {
	// Host is in lower-case ASCII, and empty for a name.
	Host  string
	Value udf.UDF
	// Query and Fragment are as written, without "?" and "#". Neither is sent to the host.
	Query, Fragment string
}

// ParseURI reads either form. Its errors do not repeat the text.
func ParseURI(text string) (uri URI, err error) {
	if len(text) > maxURILength {
		return URI{}, errors.New("a udf: URI has at most 16 KiB")
	}
	if len(text) < len(scheme) || !strings.EqualFold(text[:len(scheme)], scheme) {
		return URI{}, errors.New(`the URI does not begin with "udf:"`)
	}
	text, uri.Fragment, _ = strings.Cut(text[len(scheme):], "#")
	text, uri.Query, _ = strings.Cut(text, "?")
	if strings.ContainsFunc(uri.Query+uri.Fragment, func(r rune) bool { return r <= ' ' || r > '~' }) {
		return URI{}, errors.New("the query or fragment has a character that needs a % escape")
	}
	if rest, isLocator := strings.CutPrefix(text, "//"); isLocator {
		host, value, ok := strings.Cut(rest, "/")
		if !ok || host == "" {
			return URI{}, errors.New("the locator lacks a host or a value: write udf://HOST/VALUE, or udf:VALUE for a name")
		}
		if uri.Host, err = parseHost(host); err != nil {
			return URI{}, err
		}
		text = value
	}
	if uri.Value, err = udf.Parse(text); err != nil {
		return URI{}, err
	}
	return uri, nil
}

func parseHost(text string) (string, error) {
	host, err := dnsname.NormalizeHost(text)
	lastLabel := host[strings.LastIndexByte(host, '.')+1:]
	if err != nil || strings.Trim(lastLabel, "0123456789") == "" {
		return "", errors.New("the host must be a DNS name: no IP address, user or port")
	}
	return host, nil
}

// String returns the URI with its value in canonical form.
func (u URI) String() string {
	text := scheme
	if u.Host != "" {
		text += "//" + u.Host + "/"
	}
	text += u.Value.String()
	if u.Query != "" {
		text += "?" + u.Query
	}
	if u.Fragment != "" {
		text += "#" + u.Fragment
	}
	return text
}
