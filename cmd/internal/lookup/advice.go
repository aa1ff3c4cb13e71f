package lookup

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/strongname/strongname/internal/dial"
	"github.com/strongname/strongname/internal/web"
	"github.com/strongname/strongname/policy"
	"github.com/strongname/strongname/udf/locator"
	"github.com/strongname/strongname/udf/name"
)

// Advise says what a failure means for the user, and who can mend it.
func Advise(result policy.Result) []string {
	switch result.Status {
	case policy.Plain, policy.Verified:
	case policy.Unavailable:
		return adviseUnavailable(result)
	case policy.Mismatch:
		return []string{
			"Do not fall back to the plain name: the policy may have been tampered with.",
			"If you own the domain, publish the exact bytes that were fingerprinted. An editor may have",
			`changed line ends or added a byte-order mark or a final newline; "sin udf verify" will tell.`,
		}
	case policy.Invalid:
		if slices.ContainsFunc(result.Findings, func(f policy.Finding) bool { return f.Document != nil && f.Document.Type() == policy.TypeAuthority }) {
			return []string{`The name can be mended. If you own it, sign new rules with "sin policy sign" and publish them.`}
		}
		return []string{
			"The policy is the genuine one, so trying again will not help. A changed policy has a new",
			"fingerprint: ask the name's owner for a current name.",
		}
	case policy.Weak:
		return []string{fmt.Sprintf("Check that the whole name was copied, or ask its owner for one with %d bits.", name.MaxPrecision)}
	case policy.Malformed:
		if slices.Contains(strings.Split(result.Name.String(), "."), name.Prefix+"fingerprint") {
			return []string{`In the examples, FINGERPRINT stands for a real one. "sin demo" prints names to try.`}
		}
		advice := []string{"If this is meant to be a strong name, compare it with the original: it is mistyped."}
		if result.Name.Form() == name.Compatible && !result.Name.HasFingerprint() {
			advice = append(advice, "The resolver forwards it as an ordinary name, with no protection.")
		}
		return advice
	}
	return nil
}

func adviseUnavailable(result policy.Result) []string {
	advice := []string{"The name does not resolve, and mail to it waits, until its policy can be fetched."}
	if result.BestEffort {
		advice = []string{"The resolver forwards this name unchecked (best effort); --strict refuses it instead."}
	}
	for _, finding := range result.Findings {
		if slices.ContainsFunc(finding.Steps, func(s locator.Step) bool { return errors.Is(s.Err, dial.ErrPrivate) }) {
			return append(advice, "The policy server has a private address. If you trust it, add --allow-private.")
		}
	}
	if FetchFailed(result) {
		return append(advice, "The failure above does not show that there is no policy, so it gives no best effort. Try again later.",
			`If other names fail too, check this machine's network, and run "sin doctor".`)
	}
	advice = append(advice, "Check the fingerprint for typing mistakes, and the steps above for a network fault.")
	for _, label := range result.Name.Labels() {
		identifier, err := locator.Identifier(label.Fingerprint, locator.IdentifierType)
		if domains := label.SearchDomains(); err == nil && len(domains) > 0 {
			advice = append(advice, "If you own the domain, publish the policy at",
				fmt.Sprintf("  https://%s%s/%s", domains[len(domains)-1], locator.WellKnownPath, identifier))
		}
	}
	return advice
}

// FetchFailed reports whether an unavailable name met a server that was out of reach
// or in trouble, and not just servers that lack its policy.
func FetchFailed(result policy.Result) bool {
	isTemporary := func(s locator.Step) bool {
		return s.Err != nil && !errors.Is(s.Err, web.ErrNoSuchFile) && !errors.Is(s.Err, dial.ErrNoAddress)
	}
	return !result.BestEffort && slices.ContainsFunc(result.Findings, func(f policy.Finding) bool {
		return f.Status == policy.Unavailable && slices.ContainsFunc(f.Steps, isTemporary)
	})
}
