// Package authkit signs rules for tests. It is apart from testkit, which the tests of package condition import.
package authkit

import (
	"crypto/ed25519"
	"crypto/rand"
	"encoding/base64"
	"fmt"

	"github.com/strongname/strongname/internal/testkit"
	"github.com/strongname/strongname/policy/condition"
)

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
		a.Keys, a.entries = append(a.Keys, private), append(a.entries, condition.Entry{Weight: 1, Condition: testkit.Must(condition.FromKey(public))})
	}
	a.Condition = testkit.Must(condition.FromThreshold(2, a.entries))
	return a
}

// Document returns the authority document.
func (a Authority) Document() []byte { return []byte(a.Condition.String()) }

// Sign returns the update in which two holders sign rules.
func (a Authority) Sign(rules []byte, first, second int) []byte {
	message := fmt.Appendf(nil, "sin-policy-update:%s:%s", a.Condition, rules)
	both := testkit.Must(condition.FulfillThreshold(2, a.entries, testkit.Must(condition.Sign(a.Keys[first], message)), testkit.Must(condition.Sign(a.Keys[second], message))))
	return fmt.Appendf(nil, `{"policy":%q,"fulfillment":%q}`, base64.RawURLEncoding.EncodeToString(rules), both)
}
