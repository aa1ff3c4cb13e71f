package smtpfilter

import (
	"cmp"
	"context"
	"errors"
	"io"
	"sync"
	"time"

	"github.com/emersion/go-smtp"
	"golang.org/x/sync/errgroup"

	"github.com/strongname/strongname/smtpfilter/internal/message"
	"github.com/strongname/strongname/smtpfilter/internal/outbound"
	"github.com/strongname/strongname/smtpfilter/internal/verdict"
	"github.com/strongname/strongname/udf/name"
)

const (
	// Of one message's recipients.
	concurrentDeliveries = 10
	// OpenSMTPD drops the session if two LMTP replies arrive together, and then
	// sends the message again.
	replyGap = 100 * time.Millisecond
)

// A session is one connection from the relay.
type session struct {
	agent *Agent

	// go-smtp may call Reset while the data of a BDAT is being handled.
	mu         sync.Mutex
	envelope   outbound.Envelope
	recipients []recipient
}

type recipient struct {
	// asGiven is how go-smtp knows it.
	asGiven string
	address name.Address
}

func (s *session) Reset() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.recipients = nil
}

func (s *session) Logout() error { return nil }

func (s *session) Mail(from string, options *smtp.MailOptions) error {
	quoted, ok := quoteAddress(from)
	if !ok {
		return verdict.New(553, verdict.BadSender, "The sender's address is not well formed").SMTPError()
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if len(s.recipients) > 0 { // go-smtp would keep them for the new sender
		return verdict.New(503, verdict.BadSequence, "A message is already under way").SMTPError()
	}
	s.envelope = outbound.Envelope{From: quoted, UTF8: options.UTF8, EightBit: options.Body == smtp.Body8BitMIME, RequireTLS: options.RequireTLS}
	return nil
}

func (s *session) Rcpt(to string, _ *smtp.RcptOptions) error {
	// go-smtp has taken the quotes off, so any that are left belong to the mailbox.
	quoted, _ := quoteAddress(to)
	address, stop := parseRecipient(cmp.Or(quoted, to))
	if address == nil && stop == nil {
		stop = verdict.Refuse(verdict.NotAuthorized, "This agent delivers only to strong addresses; check the relay's routing")
	}
	if stop != nil {
		s.agent.counters.countDelivery(refused)
		s.agent.log.Warn("mail refused", "to", to, "reply", stop.String())
		return stop.SMTPError()
	}
	ctx, cancel := context.WithTimeout(s.agent.lifetime, checkTimeout)
	defer cancel()
	current, _ := s.snapshot()
	d := s.agent.newDelivery(current, *address)
	if stop := guarded(s.agent.log, func() *verdict.Verdict { return d.check(ctx) }); stop != nil {
		d.record(stop)
		return stop.SMTPError()
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.recipients = append(s.recipients, recipient{to, *address})
	return nil
}

func (s *session) snapshot() (outbound.Envelope, []recipient) {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.envelope, s.recipients
}

// Data is for SMTP, where we take one recipient at a time.
func (s *session) Data(r io.Reader) error {
	outcome := verdict.Defer(verdict.Internal, "Internal error")
	if stop := s.deliverAll(r, func(_ recipient, v *verdict.Verdict) { outcome = v }); stop != nil {
		outcome = stop
	}
	return outcome.SMTPError()
}

func (s *session) LMTPData(r io.Reader, status smtp.StatusCollector) error {
	stop := s.deliverAll(r, func(to recipient, v *verdict.Verdict) { status.SetStatus(to.asGiven, v.SMTPError()) })
	// go-smtp gives this to any recipient without a status, and nil would mean 250.
	return cmp.Or(stop, verdict.Defer(verdict.Internal, "Internal error")).SMTPError()
}

// deliverAll reports on each recipient, or else returns one verdict for them all.
func (s *session) deliverAll(r io.Reader, report func(recipient, *verdict.Verdict)) *verdict.Verdict {
	original, err := message.NewSpool(func(w io.Writer) error {
		_, err := io.Copy(w, r)
		return err
	})
	if errors.Is(err, smtp.ErrDataReset) { // the session has moved on, and its recipients are not ours
		return verdict.Defer(verdict.Internal, "The message was withdrawn")
	}
	current, recipients := s.snapshot()
	stopAll := func(stop *verdict.Verdict) *verdict.Verdict {
		for _, to := range recipients {
			s.agent.newDelivery(current, to.address).record(stop)
		}
		return stop
	}
	if err != nil {
		_, _ = io.Copy(io.Discard, r) // no reply before the end of the data
		return stopAll(s.agent.spoolFailure(err))
	}
	defer original.Close()
	defer s.agent.beginWork()()
	if s.agent.stopping.Load() {
		return stopAll(verdict.Defer(verdict.Stopping, "The agent is stopping"))
	}
	ctx, cancel := context.WithTimeout(s.agent.lifetime, s.agent.timeout)
	defer cancel()
	verdicts := make([]*verdict.Verdict, len(recipients))
	var deliveries errgroup.Group
	deliveries.SetLimit(concurrentDeliveries)
	for i, to := range recipients {
		deliveries.Go(func() error {
			d := s.agent.newDelivery(current, to.address)
			verdicts[i] = guarded(s.agent.log, func() *verdict.Verdict { return d.deliver(ctx, original) })
			d.record(verdicts[i])
			return nil
		})
	}
	_ = deliveries.Wait() // none returns an error
	for i, to := range recipients {
		if i > 0 {
			time.Sleep(replyGap)
		}
		report(to, verdicts[i]) // here, because go-smtp recovers from its own panics only in this goroutine
	}
	return nil
}

func (a *Agent) spoolFailure(err error) *verdict.Verdict {
	if errors.Is(err, smtp.ErrDataTooLarge) {
		return verdict.New(552, verdict.TooLarge, "The message is over the limit of %d bytes", a.maxMessageBytes)
	}
	return verdict.Defer(verdict.Internal, "Cannot take the message: %v", err)
}
