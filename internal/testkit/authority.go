package testkit

import (
	"crypto/ed25519"
	"crypto/rand"
	"encoding/base64"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"time"

	"github.com/strongname/strongname/internal/sandbox"
	"github.com/strongname/strongname/policy/condition"
	"github.com/strongname/strongname/udf/locator"
)

const authorityType = "application/vnd.sin.authority"

// An Authority is any two of three fresh keys. It follows the published format
// by itself, and not through the code under test.
type Authority struct {
	Keys      []ed25519.PrivateKey
	Condition condition.Condition
	entries   []condition.Entry
}

// NewAuthority makes the keys.
func NewAuthority() (a Authority) {
	for range 3 {
		public, private, _ := ed25519.GenerateKey(rand.Reader)
		a.Keys, a.entries = append(a.Keys, private), append(a.entries, condition.Entry{Weight: 1, Condition: Must(condition.FromKey(public))})
	}
	a.Condition = Must(condition.FromThreshold(2, a.entries))
	return a
}

// Document returns the authority document.
func (a Authority) Document() []byte { return []byte(a.Condition.String()) }

// Sign returns the update in which two holders sign rules.
func (a Authority) Sign(rules []byte, first, second int) []byte {
	message := fmt.Appendf(nil, "sin-policy-update:%s:%s", a.Condition, rules)
	both := Must(condition.FulfillThreshold(2, a.entries, Must(condition.Sign(a.Keys[first], message)), Must(condition.Sign(a.Keys[second], message))))
	return fmt.Appendf(nil, `{"policy":%q,"fulfillment":%q}`, base64.RawURLEncoding.EncodeToString(rules), both)
}

// NumberedRules returns rules that an authority can sign.
func NumberedRules(domain string, serial int, lifetime time.Duration, members ...string) []byte {
	stamp := fmt.Sprintf(`"serial": %d, "not_after": %q`, serial, time.Now().Add(lifetime).Format(time.RFC3339))
	return Rules(domain, strings.Join(append(members, stamp), ", "))
}

// PublishAuthority serves the authority document and returns its label.
func (w World) PublishAuthority(domain string, a Authority) string {
	w.t.Helper()
	return w.Publish(domain, authorityType, a.Document())
}

// PublishUpdate serves an authority's current rules.
func (w World) PublishUpdate(domain string, a Authority, update []byte) {
	w.t.Helper()
	identifier := Must(locator.Identifier(sandbox.Fingerprint(authorityType, a.Document()), locator.IdentifierType))
	NoError(w.t, os.WriteFile(filepath.Join(w.WebRoot, "policy."+domain, locator.WellKnownPath, identifier.String()+".current"), update, 0o600))
}
