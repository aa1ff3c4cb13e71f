package smtpfilter

import (
	"context"
	"errors"
	"log/slog"
	"strings"

	"github.com/strongname/strongname/internal/stranger"
	"github.com/strongname/strongname/policy"
	"github.com/strongname/strongname/smtpfilter/internal/encrypt"
	"github.com/strongname/strongname/smtpfilter/internal/message"
	"github.com/strongname/strongname/smtpfilter/internal/outbound"
	"github.com/strongname/strongname/smtpfilter/internal/verdict"
	"github.com/strongname/strongname/udf/name"
)

// A delivery is all that is known about one recipient, for its line in the log.
type delivery struct {
	judgement
	agent    *Agent
	envelope outbound.Envelope

	// encryption names each layer.
	encryption []string
	signed     bool
	report     outbound.Report
}

func (a *Agent) newDelivery(envelope outbound.Envelope, recipient name.Address) *delivery {
	return &delivery{agent: a, envelope: envelope, judgement: judgement{
		checker: a.checker, origin: originOf(envelope.From), recipient: recipient,
		requireTLS: envelope.RequireTLS && envelope.From != "", // RFC 8689 section 5 spares bounces
	}}
}

func (d *delivery) deliver(ctx context.Context, original *message.Spool) *verdict.Verdict {
	if d.origin == policy.OriginIncoming {
		ctx = stranger.Mark(ctx)
	}
	// Checked again, since the policy may have changed or expired since RCPT.
	stop := d.check(ctx)
	if stop != nil {
		return stop
	}
	sentUnder := d.result
	outcome := d.send(ctx, original)
	if !outcome.Permanent() || !isUnderAuthority(sentUnder) {
		return outcome
	}
	// Newer rules may lead to another host, or ask for less.
	stop = d.confirm(ctx, outcome)
	switch {
	case stop != nil:
		return stop
	case haveSameRules(sentUnder, d.result):
		return outcome
	}
	return d.send(ctx, original)
}

// send makes one attempt under the present plan.
func (d *delivery) send(ctx context.Context, original *message.Spool) *verdict.Verdict {
	d.encryption, d.report = nil, outbound.Report{}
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
	keys, err := d.agent.checker.MailKeys(ctx, d.result, d.recipient.Local, d.origin)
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
	if v.Delivered() && isConfirmed(d.result) {
		level = slog.LevelInfo
	}
	if v.Delivered() && !d.enforced() {
		counted = deliveredBestEffort
	}
	d.agent.counters.countDelivery(counted)
	attributes := append([]slog.Attr{slog.String("from", d.envelope.From), slog.String("to", d.recipient.String())}, d.attributes()...)
	if d.report.Host != "" {
		attributes = append(attributes, slog.String("mx", d.report.Host), slog.String("tls", d.report.TLS))
	}
	if len(d.encryption) > 0 {
		attributes = append(attributes, slog.String("encryption", strings.Join(d.encryption, ", ")), slog.Bool("signed", d.signed))
	}
	d.agent.log.LogAttrs(context.Background(), level, "mail "+string(outcomeOf(v)), append(attributes, slog.String("reply", v.String()))...)
}
