package testkit

import (
	"fmt"
	"testing"

	"github.com/strongname/strongname/internal/sandbox"
	"github.com/strongname/strongname/udf"
)

// RulesType is policy.TypeRules, which the tests of that package could not import from here.
const RulesType = "application/vnd.sin.policy+json"

// A World is the sandbox, with errors that stop the test.
type World struct {
	*sandbox.World
	t testing.TB
}

// NewWorld starts a world that ends with the test.
func NewWorld(t testing.TB) World {
	t.Helper()
	world, err := sandbox.Start(t.TempDir())
	NoError(t, err)
	t.Cleanup(world.Close)
	return World{world, t}
}

// Serve has a domain serve content, or nothing, for a fingerprint, and returns its label.
func (w World) Serve(domain string, fingerprint udf.UDF, content []byte) string {
	w.t.Helper()
	NoError(w.t, w.Put(domain, fingerprint, content))
	return sandbox.Label(fingerprint)
}

// Publish serves a document and returns its label.
func (w World) Publish(domain, contentType string, document []byte) string {
	w.t.Helper()
	return w.Serve(domain, sandbox.Fingerprint(contentType, document), document)
}

// PublishRules serves Rules(domain, members) and returns its label.
func (w World) PublishRules(domain, members string) string {
	w.t.Helper()
	return w.Publish(domain, RulesType, Rules(domain, members))
}

// Host gives a name records, each written as "TYPE DATA".
func (w World) Host(host string, records ...string) {
	w.t.Helper()
	NoError(w.t, w.AddHost(host, records...))
}

// Sign makes a domain a signed zone, with a fresh key.
func (w World) Sign(domain string) *sandbox.Signer {
	return Must(w.Zone.Sign(domain, sandbox.Signing{}))
}

// Rules returns a JSON policy for a domain, with any further members.
func Rules(domain, members string) []byte {
	if members != "" {
		members = ", " + members
	}
	return fmt.Appendf(nil, `{"version": 1, "domains": [%q]%s}`, domain, members)
}

// Fingerprint returns the fingerprint of JSON rules at a precision.
func Fingerprint(rules []byte, precision int) udf.UDF {
	return Must(sandbox.Fingerprint(RulesType, rules).Truncate(precision))
}
