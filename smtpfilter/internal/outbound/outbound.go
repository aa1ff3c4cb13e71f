// Package outbound takes a message to the mail hosts of a name, and holds each
// of them to the name's policy.
//
// Make one [Sender], call [Sender.Send] for each recipient whose plan lets mail go,
// and [Sender.Close] at the end. Send finds the hosts in MX order, and for each takes
// an idle session or opens one that meets the policy, before it names anyone.
package outbound

import (
	"context"

	"github.com/strongname/strongname/internal/stranger"
	"github.com/strongname/strongname/policy"
	"github.com/strongname/strongname/smtpfilter/internal/message"
	"github.com/strongname/strongname/smtpfilter/internal/verdict"
)

// Options are what every delivery of a [Sender] shares.
type Options struct {
	Checker *policy.Checker
	// DNS finds the mail hosts of names under best effort.
	DNS policy.DNS
	// Hostname is given in EHLO.
	Hostname     string
	AllowPrivate bool
	Port         uint16
}

// A Sender is safe for concurrent use.
type Sender struct {
	options Options
	// Work that is marked as a stranger's has a pool of its own to fill.
	pool, strangersPool sessionPool
}

// NewSender returns a Sender with no sessions yet.
func NewSender(options Options) *Sender { return &Sender{options: options} }

// Close ends the idle sessions, and the others as they fall idle.
func (s *Sender) Close() {
	s.pool.close()
	s.strangersPool.close()
}

// An Envelope is what the relay said of a message in its MAIL command.
type Envelope struct {
	// From is quoted as it must be, and is empty for a bounce.
	From                       string
	UTF8, EightBit, RequireTLS bool
}

// Mail is one recipient's copy of a message.
type Mail struct {
	Envelope
	// To is quoted as it must be.
	To string
	// Signature, if there is one, is a field that goes before Message.
	Signature string
	Message   *message.Spool
}

// A Report says how a delivery ended.
type Report struct {
	Verdict *verdict.Verdict
	// Host and TLS describe the last session, for people. They are empty if there was none.
	Host, TLS string
}

// Send delivers to a name that is verified, or else under best effort.
func (s *Sender) Send(ctx context.Context, result policy.Result, plan policy.MailPlan, mail Mail) Report {
	t := transfer{route: route{s.options, result, plan}, Mail: mail, pool: &s.pool}
	if stranger.Marked(ctx) {
		t.pool = &s.strangersPool
	}
	report := Report{Verdict: t.run(ctx)}
	if t.session != nil {
		report.Host, report.TLS = t.session.address, t.describeTLS()
	}
	return report
}
