package smtpfilter

import (
	"log/slog"
	"runtime/debug"

	"github.com/strongname/strongname/policy"
	"github.com/strongname/strongname/smtpfilter/internal/verdict"
)

// objection returns nil if mail may go ahead under the plan.
func objection(result policy.Result, plan policy.MailPlan) *verdict.Verdict {
	switch plan.Action {
	case policy.MailUntouched, policy.MailEnforce, policy.MailBestEffort:
		return nil
	case policy.MailRefuse:
		if result.Status == policy.Verified {
			return verdict.Refuse(verdict.NeedsEncryption, "Mail to this strong address cannot be protected: %s", plan.Reason)
		}
		return verdict.Refuse(verdict.BadAddress, "The fingerprint in this address is %s; check it against the original: %s", result.Status, plan.Reason)
	default:
		return verdict.Defer(verdict.Cryptography, "The security policy of this address could not be verified (%s): %s", result.Status, plan.Reason)
	}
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

func policyAttributes(result policy.Result, plan policy.MailPlan) []slog.Attr {
	attributes := []slog.Attr{slog.String("status", string(result.Status)), slog.String("action", string(plan.Action))}
	for _, finding := range result.Findings {
		if finding.Document != nil {
			attributes = append(attributes, slog.String("policy", finding.Fingerprint.String()+" from "+finding.ServedBy))
		}
	}
	return attributes
}
