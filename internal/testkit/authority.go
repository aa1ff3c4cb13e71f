package testkit

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"time"

	"github.com/strongname/strongname/internal/sandbox"
	"github.com/strongname/strongname/udf/locator"
)

const authorityType = "application/vnd.sin.authority"

// An authority is an authkit.Authority.
type authority interface{ Document() []byte }

// NumberedRules returns rules that an authority can sign.
func NumberedRules(domain string, serial int, lifetime time.Duration, members ...string) []byte {
	stamp := fmt.Sprintf(`"serial": %d, "not_after": %q`, serial, time.Now().Add(lifetime).Format(time.RFC3339))
	return Rules(domain, strings.Join(append(members, stamp), ", "))
}

// PublishAuthority serves the authority document and returns its label.
func (w World) PublishAuthority(domain string, a authority) string {
	w.t.Helper()
	return w.Publish(domain, authorityType, a.Document())
}

// PublishUpdate serves an authority's current rules.
func (w World) PublishUpdate(domain string, a authority, update []byte) {
	w.t.Helper()
	identifier := Must(locator.Identifier(sandbox.Fingerprint(authorityType, a.Document()), locator.IdentifierType))
	NoError(w.t, os.WriteFile(filepath.Join(w.WebRoot, "policy."+domain, locator.WellKnownPath, identifier.String()+".current"), update, 0o600))
}
