package audit

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/strongname/strongname/cmd/internal/lookup"
	"github.com/strongname/strongname/cmd/internal/mxprobe"
	"github.com/strongname/strongname/internal/dial"
	"github.com/strongname/strongname/policy"
	"github.com/strongname/strongname/udf/locator"
)

const (
	day           = 24 * time.Hour
	expiryWarning = 30 * day

	adviceRetype = "Compare it with the original, or ask the contact for it again."
	adviceAsk    = "Ask the contact for a current address."
)

// A judge has what the rows of one domain share.
type judge struct {
	auditor
	result policy.Result
	keys   map[string]keySet
	probe  func() ([]mxprobe.Outcome, error)
}

func (j judge) judgeRow(ctx context.Context, row *Row) {
	plan := j.result.MailPlan(row.local)
	row.Status, row.Reason, row.Mail, row.Level = j.result.Status, j.result.Reason, plan.Action, Protected
	for _, fingerprint := range row.domain.fingerprints {
		if row.Bits == 0 || fingerprint.WorkFactor() < row.WorkFactor {
			row.Bits, row.WorkFactor = fingerprint.Precision(), fingerprint.WorkFactor()
		}
	}
	switch {
	case row.Status != policy.Verified:
		row.add(Finding{Kind: kindUnverified, Level: Broken, Message: j.consequence(plan) + ": " + plan.Reason + ".", Advice: j.advice()})
	case plan.Action != policy.MailEnforce:
		row.add(Finding{Kind: kindRefused, Level: Broken, Message: j.consequence(plan) + ": " + plan.Reason + ".", Advice: "Ask the contact for an address whose policy provides for their mail."})
	default:
		j.judgeEnforced(ctx, row, plan)
	}
}

func (j judge) judgeEnforced(ctx context.Context, row *Row, plan policy.MailPlan) {
	row.Protected, row.Expires = true, j.result.Expires.UTC()
	if plan.Encrypt {
		j.judgeKeys(ctx, row)
	}
	switch {
	case j.result.PinsTLS():
		row.Guarantees = append(row.Guarantees, pinnedTLS)
	case j.result.RequiresTLS():
		row.Guarantees = append(row.Guarantees, publicTLS)
	case plan.NeedsTLSA:
		row.Guarantees = append(row.Guarantees, dane)
	case j.result.Anchored():
		row.Guarantees = append(row.Guarantees, daneIfPublished)
	}
	hostsAreAuthenticated := j.Prober != nil && j.judgeHosts(row, plan)
	switch {
	case plan.Encrypt:
	case len(row.Guarantees) == 0:
		row.Protected = false
		row.add(Finding{Kind: kindNoGuarantee, Level: Warning, Message: "The policy verifies, but has no TLS rule and no key for this address, so mail goes as it would to a plain one.",
			Advice: "Ask the contact for an address whose policy protects mail."})
	case row.Guarantees[0] == daneIfPublished && !hostsAreAuthenticated:
		row.Protected = false
		finding := Finding{Kind: kindNoGuarantee, Level: Warning, Message: "The policy is a DNSSEC anchor, which protects mail only at hosts that have TLSA records.",
			Advice: "Ask the contact to publish them for every mail host."}
		if j.Prober == nil {
			finding.Advice = "Audit with --probe to see whether they do."
		}
		row.add(finding)
	}
	j.judgeLifetime(row)
}

func (j judge) judgeLifetime(row *Row) {
	advice := adviceAsk
	for _, finding := range j.result.Findings {
		if finding.Document.Type() == policy.TypeAuthority && finding.Document.Expires().Equal(j.result.Expires) {
			advice = "The address stays good if its owner signs new rules by then."
		}
		if finding.Warning != "" {
			row.add(Finding{Kind: kindStaleRules, Level: Warning, Message: "The stored rules are in use: " + finding.Warning + ".", Advice: "Tell the contact if this lasts."})
		}
	}
	j.warnOfExpiry(row, "The policy", j.result.Expires, advice)
}

func (j judge) warnOfExpiry(row *Row, what string, end time.Time, advice string) {
	if left := end.Sub(j.now); !end.IsZero() && left <= expiryWarning {
		when := "in " + count(int(left.Round(day)/day), "day", "days")
		if left < day {
			when = "within a day"
		}
		row.add(Finding{Kind: kindExpiring, Level: Warning, Message: fmt.Sprintf("%s expires %s, on %s.", what, when, date(end)), Advice: advice})
	}
}

func (j judge) consequence(plan policy.MailPlan) string {
	switch {
	case j.result.Status == policy.Unavailable && j.Offline:
		return "It could not be checked"
	case plan.Action == policy.MailBestEffort:
		return "Mail goes unprotected"
	case plan.Action == policy.MailRefuse:
		return "Mail is refused"
	}
	return "Mail is held"
}

func (j judge) advice() string {
	anyFinding := func(test func(policy.Finding) bool) bool { return slices.ContainsFunc(j.result.Findings, test) }
	switch status := j.result.Status; {
	case status == policy.Mismatch:
		return "Do not fall back to the plain address: the policy may have been tampered with. Tell the contact by another route."
	case status == policy.Invalid && anyFinding(func(f policy.Finding) bool { return f.Document != nil && f.Document.Type() == policy.TypeAuthority }):
		return "Ask the contact to sign and publish new rules. The address can stay."
	case status == policy.Invalid:
		return adviceAsk
	case status != policy.Unavailable:
		return adviceRetype
	case j.Offline:
		return "Audit again without --offline."
	case anyFinding(failedWith(dial.ErrPrivate)):
		return "The policy server has a private address. If you trust it, add --allow-private."
	case anyFinding(failedWith(locator.ErrNoResolver)):
		return "Check this machine's network, and audit again."
	case lookup.FetchFailed(j.result):
		return "Audit again later. If this lasts and other addresses are fine, tell the contact that their policy cannot be fetched."
	}
	return "Check it for typing mistakes. If it is right, tell the contact that their policy cannot be fetched."
}

func failedWith(cause error) func(policy.Finding) bool {
	return func(f policy.Finding) bool {
		return slices.ContainsFunc(f.Steps, func(s locator.Step) bool { return errors.Is(s.Err, cause) })
	}
}
