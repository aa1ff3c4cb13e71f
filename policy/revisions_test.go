package policy_test

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/strongname/strongname/internal/sandbox"
	. "github.com/strongname/strongname/internal/testkit"
	"github.com/strongname/strongname/internal/testkit/authkit"
	"github.com/strongname/strongname/policy"
	"github.com/strongname/strongname/udf"
	"github.com/strongname/strongname/udf/locator"
)

// stranger publishes another authority, with an update padded to a size, and returns its name.
func (r rotation) stranger(domain string, size int) string {
	a := authkit.NewAuthority()
	label := r.PublishAuthority(domain, a)
	r.PublishUpdate(domain, a, append(a.Sign(NumberedRules(domain, 1, time.Hour), 0, 1), strings.Repeat(" ", size)...))
	return label + "." + domain
}

func TestAFloodOfAuthoritiesFreesNoSerialOfMailAndStaysWithinTheQuota(t *testing.T) {
	const mail = policy.OriginMail
	r := newRotation(t)
	r.limits.Origins, r.limits.DiskDocuments, r.limits.DiskBytes = []policy.Origin{mail}, 3, 64<<10
	r.restart()
	r.publish(append(r.Sign(serial(5), 0, 1), strings.Repeat(" ", 30<<10)...))
	r.expectFor(mail, r.strong, "verified")
	for i := range 11 {
		r.expectFor(mail, r.stranger(fmt.Sprintf("s%d.test", i), 20<<10), "verified")
	}
	Equal(t, "files of the victim's document", len(r.files("v1/mail/example.test/*")), 0)
	var size int64
	for _, path := range r.files("v1/mail/.rules/*/*") {
		size += Must(os.Stat(path)).Size()
	}
	Equal(t, "the rules are within the quota", size <= 64<<10, true)

	late := r.stranger("late.test", 0)
	r.expect(late, "verified")
	r.expectFor(mail, late, "unavailable", "cannot record the serial")
	r.expectFor(policy.OriginOperator, late, "verified")
	r.expectFor(mail, late, "verified")

	r.publish(r.Sign(serial(4), 0, 1))
	r.restart()
	r.expectFor(mail, r.strong, "invalid", "rollback refused")
}

func TestRulesAreNotUsedUntilTheirSerialIsOnDisk(t *testing.T) {
	r := newRotation(t)
	r.publish(r.Sign(serial(4), 0, 1))
	r.inForce(4)
	// Even root cannot write through a dangling link.
	dir := filepath.Dir(r.files("v1/*/.rules/*/0*")[0])
	NoError(t, os.RemoveAll(dir))
	NoError(t, os.Symlink("missing/rules", dir))
	r.publish(r.Sign(serial(5), 0, 1))
	result := r.checkFor(policy.OriginOperator, r.strong)
	Equal(t, result.Reason, result.Status, policy.Unavailable)
	Equal(t, "best effort", result.BestEffort, false)
	NoError(t, os.Remove(dir))
	r.advance(policy.DefaultRefresh)
	r.inForce(5)
}

func TestBothHashesOfAnAuthorityShareOneSerial(t *testing.T) {
	r := newRotation(t)
	r.publish(r.Sign(serial(5), 0, 1))
	r.inForce(5)
	sha3 := Must(udf.SHA3.Sum(r.Document()).Digest(string(policy.TypeAuthority)).Truncate(240))
	r.strong = r.Serve("example.test", sha3, r.Document()) + ".example.test"
	path := filepath.Join(r.WebRoot, "policy.example.test", locator.WellKnownPath, Must(locator.Identifier(sha3, locator.IdentifierType)).String())
	NoError(t, os.WriteFile(path+policy.UpdateSuffix, r.Sign(serial(4), 0, 1), 0o600))
	r.inForce(5, "rollback refused")
}

func TestASubdomainCannotKeepBackItsParentsRules(t *testing.T) {
	r := newRotation(t)
	r.publish(r.Sign(serial(1), 0, 1))
	r.strong = "www.example.test." + r.PublishAuthority("www.example.test", r.Authority)
	Equal(t, "served by", r.expect(r.strong, "verified").Findings[0].ServedBy, "www.example.test")
	r.PublishUpdate("www.example.test", r.Authority, r.Sign(serial(1), 0, 1))
	r.publish(r.Sign(serial(2), 0, 1))
	demands := r.checkFor(policy.OriginOperator, r.strong).Documents()[0].Demands()
	Equal(t, "the parent's serial is in force", slices.Contains(demands, "has serial 2"), true)
}

func TestRulesThatDifferInAnyKeyAreDescribedDifferently(t *testing.T) {
	describe := func(members string) string {
		return fmt.Sprint(Must(policy.Parse(policy.TypeRules, udf.SHA2, Rules("example.test", members))).Demands())
	}
	certificate := func() string { return b64(Must(sandbox.NewIdentity("same.test", nil)).Certificate.Raw) }
	for format, fresh := range map[string]func() string{
		`"tls": {"roots": [%q]}`: certificate,
		`"mail": {"recipients": {"a": {"openpgp": "` + b64(publicBytes(newOpenPGPKey(0))) + `", "smime": %q}}}`: certificate,
		`"mail": {"dkim": {"s": "k=ed25519; p=%s"}}`:                                                            func() string { return b64(authkit.NewAuthority().Keys[0].Seed()) },
		`"mail": {"mx": [` + strings.Repeat(`"mx.example.test", `, 50) + `"%s.test"]}`:                          func() string { return fmt.Sprintf("h%x", authkit.NewAuthority().Keys[0][:8]) },
	} {
		one, other := fmt.Sprintf(format, fresh()), fmt.Sprintf(format, fresh())
		Equal(t, format[:20]+" is told apart", describe(one) != describe(other), true)
	}
}
