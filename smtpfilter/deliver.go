package smtpfilter

import (
	"context"
	"errors"
	"log/slog"
	"strings"

	"github.com/strongname/strongname/policy"
	"github.com/strongname/strongname/smtpfilter/internal/encrypt"
	"github.com/strongname/strongname/smtpfilter/internal/message"
	"github.com/strongname/strongname/smtpfilter/internal/outbound"
	"github.com/strongname/strongname/smtpfilter/internal/verdict"
	"github.com/strongname/strongname/udf/name"
)

// A delivery is all that is known about one recipient, for its line in the log.
type delivery struct {
	agent     *Agent
	envelope  outbound.Envelope
	recipient name.Address

	result policy.Result
	plan   policy.MailPlan
	// encryption names each layer.
	encryption []string
	signed     bool
	report     outbound.Report
}

func (a *Agent) newDelivery(envelope outbound.Envelope, recipient name.Address) *delivery {
	return &delivery{agent: a, envelope: envelope, recipient: recipient}
}

func (d *delivery) enforced() bool { return d.result.Status == policy.Verified }

// judge returns nil if the message may be sent.
func (d *delivery) judge(ctx context.Context) *verdict.Verdict {
	d.result = d.agent.checker.Check(ctx, d.recipient.Domain, policy.OriginMail)
	d.plan = d.result.MailPlan(d.recipient.Local)
	if stop := objection(d.result, d.plan); stop != nil {
		return stop
	}
	switch {
	case !d.envelope.RequireTLS || d.envelope.From == "" || d.result.RequiresTLS():
	case d.result.Anchored():
		d.plan.NeedsTLSA = true
	case !d.enforced():
		return verdict.Defer(verdict.NeedsEncryption, "The sender requires authenticated TLS, and the policy was not found: %s", d.plan.Reason)
	default:
		return verdict.Refuse(verdict.NeedsEncryption, "The sender requires authenticated TLS, and the policy has no TLS rule")
	}
	return nil
}

func (d *delivery) deliver(ctx context.Context, original *message.Spool) *verdict.Verdict {
	// Judged again, since the policy may have changed or expired since RCPT.
	if stop := d.judge(ctx); stop != nil {
		return stop
	}
	mail := outbound.Mail{Envelope: d.envelope, To: d.recipient.String(), Message: original}
	if d.enforced() {
		mail.To = d.recipient.Plain()
	}
	if d.plan.Encrypt {
		encrypted, err := d.encrypt(ctx, original)
		if err == nil && encrypted != original {
			defer encrypted.Close()
			mail.Message = encrypted
			mail.Signature, err = d.agent.signers.SignAgain(original, encrypted)
		}
		switch {
		case errors.Is(err, message.ErrHeaderTooLarge):
			return verdict.New(552, verdict.TooLarge, "Cannot encrypt: %v", err)
		case err != nil:
			return verdict.Defer(verdict.Cryptography, "Cannot encrypt as the policy demands: %v", err)
		}
	}
	d.signed = mail.Signature != ""
	d.report = d.agent.outbound.Send(ctx, d.result, d.plan, mail)
	return d.report.Verdict
}

// encrypt adds a layer for each policy that has a key. The caller must close
// the result, unless that is the original, which belongs to every recipient.
func (d *delivery) encrypt(ctx context.Context, original *message.Spool) (*message.Spool, error) {
	keys, err := d.agent.checker.MailKeys(ctx, d.result, d.recipient.Local, policy.OriginMail)
	if err != nil {
		return nil, err
	}
	inner := original
	for _, key := range keys {
		outer, how, err := encrypt.ToKey(ctx, inner, key)
		if inner != original && inner != outer {
			inner.Close()
		}
		if err != nil {
			return nil, err
		}
		inner, d.encryption = outer, append(d.encryption, how)
	}
	return inner, nil
}

// record logs and counts the last word on a recipient.
func (d *delivery) record(v *verdict.Verdict) {
	level, counted := slog.LevelWarn, outcomeOf(v)
	if v.Delivered() && d.enforced() {
		level = slog.LevelInfo
	} else if v.Delivered() {
		counted = deliveredBestEffort
	}
	d.agent.counters.countDelivery(counted)
	attributes := append([]slog.Attr{slog.String("from", d.envelope.From), slog.String("to", d.recipient.String())}, policyAttributes(d.result, d.plan)...)
	if d.report.Host != "" {
		attributes = append(attributes, slog.String("mx", d.report.Host), slog.String("tls", d.report.TLS))
	}
	if len(d.encryption) > 0 {
		attributes = append(attributes, slog.String("encryption", strings.Join(d.encryption, ", ")), slog.Bool("signed", d.signed))
	}
	d.agent.log.LogAttrs(context.Background(), level, "mail "+string(outcomeOf(v)), append(attributes, slog.String("reply", v.String()))...)
}
