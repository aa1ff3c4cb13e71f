package smtpfilter

import (
	"context"
	"log/slog"
	"runtime/debug"
	"slices"
	"time"

	"github.com/strongname/strongname/policy"
	"github.com/strongname/strongname/smtpfilter/internal/verdict"
	"github.com/strongname/strongname/udf/name"
)

// Within the 30 s that Postfix gives a milter, and far within a relay's wait at RCPT.
const checkTimeout = 20 * time.Second

// originOf is that of mail with this envelope sender. A bounce or an automatic
// reply has none, and goes to whatever name a stranger gave as theirs.
func originOf(sender string) policy.Origin {
	if sender == "" {
		return policy.OriginIncoming
	}
	return policy.OriginMail
}

// A judgement is what a recipient's policy says of mail to it.
type judgement struct {
	checker   *policy.Checker
	origin    policy.Origin
	recipient name.Address
	// requireTLS is the sender's demand for authenticated TLS (RFC 8689).
	requireTLS bool

	result policy.Result
	plan   policy.MailPlan
}

// check returns nil if mail may go ahead under the plan.
func (j *judgement) check(ctx context.Context) *verdict.Verdict {
	stop := j.apply(j.checker.Check(ctx, j.recipient.Domain, j.origin))
	if stop == nil || !isUnderAuthority(j.result) {
		return stop
	}
	return j.confirm(ctx, stop)
}

// confirm judges again under an authority's newest rules, which may lift a refusal.
// If they cannot be had, it defers in place of that refusal.
func (j *judgement) confirm(ctx context.Context, refusal *verdict.Verdict) *verdict.Verdict {
	ctx, cancel := context.WithTimeout(ctx, checkTimeout)
	defer cancel()
	stop := j.apply(j.checker.Confirm(ctx, j.recipient.Domain, j.origin))
	if !isConfirmed(j.result) {
		return verdict.Defer(verdict.Cryptography, "The newest rules for this address could not be confirmed. Under older ones: %s", refusal.Text)
	}
	return stop
}

func (j *judgement) apply(result policy.Result) *verdict.Verdict {
	j.result, j.plan = result, result.MailPlan(j.recipient.Local)
	switch j.plan.Action {
	case policy.MailUntouched, policy.MailEnforce, policy.MailBestEffort:
		return j.applyRequireTLS()
	case policy.MailRefuse:
		if j.enforced() {
			return verdict.Refuse(verdict.NeedsEncryption, "Mail to this strong address cannot be protected: %s", j.plan.Reason)
		}
		return verdict.Refuse(verdict.BadAddress, "The fingerprint in this address is %s; check it against the original: %s", result.Status, j.plan.Reason)
	default:
		if j.enforced() {
			return verdict.Defer(verdict.Cryptography, "Mail to this strong address cannot be protected: %s", j.plan.Reason)
		}
		return verdict.Defer(verdict.Cryptography, "The security policy of this address could not be verified (%s): %s", result.Status, j.plan.Reason)
	}
}

func (j *judgement) applyRequireTLS() *verdict.Verdict {
	switch {
	case !j.requireTLS || j.result.RequiresTLS():
		return nil
	case j.result.Anchored():
		j.plan.NeedsTLSA = true
		return nil
	case !j.enforced():
		return verdict.Defer(verdict.NeedsEncryption, "The sender requires authenticated TLS, and the policy was not found: %s", j.plan.Reason)
	default:
		return verdict.Refuse(verdict.NeedsEncryption, "The sender requires authenticated TLS, and the policy has no TLS rule")
	}
}

func (j *judgement) enforced() bool { return j.result.Status == policy.Verified }

func (j *judgement) attributes() []slog.Attr {
	attributes := []slog.Attr{slog.String("status", string(j.result.Status)), slog.String("action", string(j.plan.Action))}
	for _, finding := range j.result.Findings {
		if finding.Document == nil {
			continue
		}
		attributes = append(attributes, slog.String("policy", finding.Fingerprint.String()+" from "+finding.ServedBy))
		if serial, ok := finding.Document.Serial(); ok {
			attributes = append(attributes, slog.Uint64("serial", serial))
		}
		if finding.Warning != "" {
			attributes = append(attributes, slog.String("refresh_failed", finding.Warning))
		}
	}
	return attributes
}

func isUnderAuthority(result policy.Result) bool { return !result.Recheck.IsZero() }

func isConfirmed(result policy.Result) bool { return result.Status == policy.Verified && !result.Stale }

// haveSameRules takes two verified results for one name.
func haveSameRules(a, b policy.Result) bool {
	return slices.EqualFunc(a.Documents(), b.Documents(), func(a, b *policy.Document) bool {
		first, _ := a.Serial()
		second, _ := b.Serial()
		return first == second
	})
}

// guarded turns a panic into a deferral.
func guarded(log *slog.Logger, decide func() *verdict.Verdict) (v *verdict.Verdict) {
	defer func() {
		if cause := recover(); cause != nil {
			log.Error("panic while handling mail", "cause", cause, "stack", string(debug.Stack()))
			v = verdict.Defer(verdict.Internal, "Internal error")
		}
	}()
	return decide()
}
