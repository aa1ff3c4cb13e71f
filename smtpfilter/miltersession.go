package smtpfilter

import (
	"cmp"
	"context"
	"log/slog"
	"net/netip"
	"slices"
	"strings"

	"github.com/d--j/go-milter"

	"github.com/strongname/strongname/policy"
	"github.com/strongname/strongname/smtpfilter/internal/message"
	"github.com/strongname/strongname/smtpfilter/internal/verdict"
)

// A milterSession is one SMTP session of the relay.
type milterSession struct {
	milter.NoOpMilter
	owner   *Milter
	message incoming
}

// incoming is what is known of the message under way.
type incoming struct {
	from string
	// overSMTP is false for the sendmail command, where Postfix takes a refusal
	// for a fault of its own and holds up the whole message.
	overSMTP      bool
	authenticated bool
	// nearby means that the client has a loopback or private address.
	nearby bool

	header message.Header
	// resultFields counts the Authentication-Results fields, and forged has the
	// numbers of those that bear our id.
	resultFields int
	forged       []int
	// authors has the first two From fields and the next strong one, even past the limit on the header's size.
	authors []string
	check   *senderCheck
}

func (s *milterSession) reset() {
	if s.message.check != nil {
		s.message.check.abandon()
	}
	s.message = incoming{}
}

func (s *milterSession) Abort(milter.Modifier) error { s.reset(); return nil }

func (s *milterSession) Cleanup(milter.Modifier) { s.reset() }

func (s *milterSession) MailFrom(from, _ string, m milter.Modifier) (*milter.Response, error) {
	s.reset()
	s.message.from, s.message.authenticated = from, m.Get(milter.MacroAuthAuthen) != ""
	client, _ := netip.ParseAddr(strings.TrimPrefix(m.Get(milter.MacroClientAddr), "IPv6:")) // no address is not nearby
	s.message.nearby = client.IsLoopback() || client.IsPrivate()
	return milter.RespContinue, nil
}

func (s *milterSession) RcptTo(to, _ string, m milter.Modifier) (*milter.Response, error) {
	transport := m.Get(milter.MacroRcptMailer)
	s.message.overSMTP = transport != ""
	// The macro has the address as the relay will route it, after any "%" or "!".
	resolved := cmp.Or(m.Get(milter.MacroRcptAddr), to)
	if !s.message.overSMTP || !mayBeStrong(to+resolved) {
		return milter.RespContinue, nil
	}
	var j *judgement
	stop := guarded(s.owner.options.Logger, func() *verdict.Verdict {
		address, stop := parseRecipient(resolved)
		if address == nil && stop == nil { // the relay may have rewritten the label away
			address, stop = parseRecipient(to)
		}
		if address == nil || s.owner.isOwn(address.Domain) {
			return stop
		}
		j = &judgement{checker: s.owner.options.Checker, origin: originOf(s.message.from), recipient: *address}
		return s.judgeRecipient(j, transport)
	})
	if j == nil && stop == nil {
		return milter.RespContinue, nil
	}
	attributes := []slog.Attr{slog.String("from", s.message.from), slog.String("to", to)}
	if j != nil {
		attributes = append(attributes, j.attributes()...)
	}
	s.owner.options.Counters.countRecipient(s.counted(stop))
	return s.respond(stop, "recipient", attributes, milter.RespContinue)
}

func (s *milterSession) judgeRecipient(j *judgement, transport string) *verdict.Verdict {
	// The relay takes a stranger's mail only for its own domains, but for any name beneath them.
	fromStranger := !s.message.authenticated && !s.message.nearby && s.owner.isAtOwnSite(j.recipient.Domain)
	if fromStranger {
		j.origin = policy.OriginIncoming
	}
	ctx, cancel := context.WithTimeout(s.owner.lifetime, checkTimeout)
	defer cancel()
	stop := j.check(ctx)
	switch want := s.owner.options.Transport; {
	case stop != nil:
		return stop
	case fromStranger && !j.enforced():
		// The agent cannot tell whose mail it has, and would search again at outgoing mail's cost.
		return verdict.Defer(verdict.Cryptography, "This name has no policy, and is not among this relay's own names: %s", j.plan.Reason)
	case transport != want:
		return verdict.Defer(verdict.Misconfigured, "This relay would send mail for a strong address by %q and not by %q, without protection; its postmaster must fix that", transport, want)
	}
	return nil
}

func (s *milterSession) counted(stop *verdict.Verdict) outcome {
	switch {
	case stop == nil:
		return accepted
	case !s.owner.options.ReportOnly:
		return outcomeOf(stop)
	case stop.Permanent():
		return wouldRefuse
	default:
		return wouldDefer
	}
}

// respond gives the verdict, if there is one and we are to enforce it.
func (s *milterSession) respond(stop *verdict.Verdict, subject string, attributes []slog.Attr, otherwise *milter.Response) (*milter.Response, error) {
	if stop == nil {
		return otherwise, nil
	}
	outcome := string(outcomeOf(stop))
	if s.owner.options.ReportOnly {
		outcome = "would be " + outcome
	}
	s.owner.options.Logger.LogAttrs(context.Background(), slog.LevelWarn, subject+" "+outcome, append(attributes, slog.String("reply", stop.String()))...)
	if s.owner.options.ReportOnly {
		return otherwise, nil
	}
	return milter.RejectWithCodeAndReason(uint16(stop.Code), stop.EnhancedText())
}

func (s *milterSession) Header(name, value string, _ milter.Modifier) (*milter.Response, error) {
	m, f := &s.message, message.Field(name+":"+value+"\r\n")
	m.header.Size += int64(len(f))
	if m.header.Size <= message.MaxHeaderSize {
		m.header.Fields = append(m.header.Fields, f)
	}
	switch f.Name() {
	case "from":
		if len(m.authors) < 2 || len(m.authors) == 2 && hasStrongAuthor(f.Value()) {
			m.authors = append(m.authors, f.Value())
		}
	case "authentication-results":
		m.resultFields++
		if authservID(f.Value()) == s.owner.options.AuthservID {
			m.forged = append(m.forged, m.resultFields)
		}
	}
	return milter.RespContinue, nil
}

func (s *milterSession) Headers(milter.Modifier) (*milter.Response, error) {
	ctx, cancel := context.WithTimeout(s.owner.lifetime, checkTimeout)
	defer cancel()
	if stop := guarded(s.owner.options.Logger, func() *verdict.Verdict {
		s.message.check = s.owner.startSenderCheck(ctx, &s.message)
		return nil
	}); stop != nil {
		s.message.check = &senderCheck{outcome: senderOutcome{value: "temperror", reason: stop.Text, stop: stop}}
	}
	if s.message.check == nil && len(s.message.forged) == 0 {
		s.reset()
		return milter.RespAccept, nil // so the body is never sent to us
	}
	return milter.RespContinue, nil
}

func (s *milterSession) BodyChunk(chunk []byte, _ milter.Modifier) (*milter.Response, error) {
	if s.message.check == nil || !s.message.check.write(chunk) {
		return milter.RespSkip, nil
	}
	return milter.RespContinue, nil
}

func (s *milterSession) EndOfMessage(m milter.Modifier) (*milter.Response, error) {
	defer s.reset()
	for _, number := range slices.Backward(s.message.forged) { // last first, so the numbers stay right
		if err := m.ChangeHeader(number, resultsField, ""); err != nil {
			return nil, err
		}
	}
	if s.message.check == nil {
		return milter.RespAccept, nil
	}
	outcome := s.message.check.finish()
	// Our own users' mail may be signed only after it has passed here.
	refusing := s.owner.options.RefuseFailedDKIM && s.message.overSMTP && !s.message.authenticated
	if refusing && outcome.stop.Permanent() && isUnderAuthority(s.message.check.result) {
		outcome = s.owner.confirmFailure(outcome, s.message.check.result)
	}
	if err := m.InsertHeader(0, resultsField, " "+outcome.format(s.owner.options.AuthservID)); err != nil {
		return nil, err
	}
	attributes := []slog.Attr{slog.String("sender", outcome.sender), slog.String("dkim", string(outcome.value)), slog.String("reason", outcome.reason)}
	if outcome.stop == nil || !refusing {
		s.owner.options.Counters.countSender(accepted, outcome.value)
		s.owner.options.Logger.LogAttrs(context.Background(), slog.LevelInfo, "strong sender checked", attributes...)
		return milter.RespAccept, nil
	}
	s.owner.options.Counters.countSender(s.counted(outcome.stop), outcome.value)
	return s.respond(outcome.stop, "strong sender", attributes, milter.RespAccept)
}
