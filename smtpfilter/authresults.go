package smtpfilter

import (
	"strings"
	"unicode"

	"github.com/emersion/go-msgauth/authres"

	"github.com/strongname/strongname/internal/dnsname"
	"github.com/strongname/strongname/internal/printable"
)

const resultsField = "Authentication-Results"

// The library escapes neither of these in every place, and naive readers split at ";".
var harmless = strings.NewReplacer(`\`, "/", `"`, "'", ";", ",", "=", " ")

func (o senderOutcome) format(id string) string {
	// A value may quote the sender, and the field must fit a header's line.
	const maxValue = 255
	clean := func(text string) string { return harmless.Replace(printable.ASCII(text, maxValue)) }
	return authres.Format(id, []authres.Result{&authres.GenericResult{
		Method: "dkim", Value: o.value,
		// The policy's keys speak for the strong name, whatever domain the signature claims.
		Params: map[string]string{"reason": clean(o.reason), "header.d": clean(o.sender)},
	}})
}

// authservID returns the id that begins a field's value (RFC 8601), in any
// spelling that a reader might accept. authres.Parse stumbles on comments, and
// a forged field that we cannot parse must still be recognised.
func authservID(value string) string {
	var id strings.Builder
	depth, escaped := 0, false
	for _, r := range value {
		switch {
		case escaped && depth == 0:
			id.WriteRune(r)
		case escaped, r == '\\':
		case id.Len() > 0 && (r == '"' || r == '(' || isBlank(r)):
			return normalizedID(id.String())
		case r == '(':
			depth++
		case depth > 0:
			if r == ')' {
				depth--
			}
		case r == ';' || r == '/':
			return normalizedID(id.String())
		case r != '"' && !isBlank(r):
			id.WriteRune(r)
		}
		escaped = r == '\\' && !escaped
	}
	return normalizedID(id.String())
}

func isBlank(r rune) bool { return r <= ' ' || unicode.IsSpace(r) }

func normalizedID(text string) string {
	id, _ := dnsname.Normalize(text) // "" is nobody's id
	return id
}
