package signature

import (
	"errors"
	"fmt"
	"io"
	"strings"

	"github.com/emersion/go-msgauth/dkim"

	"github.com/strongname/strongname/smtpfilter/internal/message"
)

// The library's work grows with the product of these, before any key is checked.
const (
	maxSignatures   = 10
	maxFields       = 1000
	maxSignedFields = 250
)

// Verify returns the outcome for each signature. keyFor returns a key record, or "".
func Verify(h message.Header, body io.Reader, keyFor func(selector, domain string) string) ([]*dkim.Verification, error) {
	if len(h.Fields) > maxFields {
		return nil, fmt.Errorf("the header has more than %d fields", maxFields)
	}
	var head strings.Builder
	for _, f := range h.Fields {
		if f.Name() != "dkim-signature" || strings.Count(string(f), ":") <= maxSignedFields {
			head.WriteString(string(f))
		}
	}
	verifications, err := dkim.VerifyWithOptions(io.MultiReader(strings.NewReader(head.String()+"\r\n"), body), &dkim.VerifyOptions{
		MaxVerifications: maxSignatures,
		LookupTXT: func(owner string) ([]string, error) {
			selector, domain, _ := strings.Cut(owner, "._domainkey.")
			if record := keyFor(selector, domain); record != "" {
				return []string{record}, nil
			}
			return nil, errors.New("it is not in the policy")
		},
	})
	if errors.Is(err, dkim.ErrTooManySignatures) {
		err = nil
	}
	return verifications, err
}
