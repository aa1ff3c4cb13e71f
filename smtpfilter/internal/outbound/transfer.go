package outbound

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"slices"
	"strconv"
	"strings"

	"github.com/strongname/strongname/internal/lazy"
	"github.com/strongname/strongname/internal/smtpclient"
	"github.com/strongname/strongname/smtpfilter/internal/message"
	"github.com/strongname/strongname/smtpfilter/internal/verdict"
)

// A transfer is mail on its way out.
type transfer struct {
	route
	Mail
	pool *sessionPool
	// session is the last that was tried.
	session *remoteSession
}

// An attempt is how one host turned out.
type attempt struct {
	verdict *verdict.Verdict
	// final means that no other host may be tried.
	final bool
}

// run tries each host in turn. Each is judged alone.
func (t *transfer) run(ctx context.Context) *verdict.Verdict {
	hosts, stop := t.hosts(ctx)
	if stop != nil {
		return stop
	}
	var failures []*verdict.Verdict
	for tried := 0; len(hosts) > 0 && tried < maxHosts; hosts = hosts[1:] {
		// Hosts that the policy rules out do not count, so forged ones cannot crowd out the real.
		outcome := attempt{verdict: t.permits(hosts[0])}
		if outcome.verdict == nil {
			outcome = t.tryHost(ctx, hosts[0])
			tried++
		}
		if outcome.final {
			return outcome.verdict
		}
		failures = append(failures, outcome.verdict)
	}
	return summarize(failures)
}

// summarize is permanent only if every failure is.
func summarize(failures []*verdict.Verdict) *verdict.Verdict {
	lead := failures[max(0, slices.IndexFunc(failures, func(v *verdict.Verdict) bool { return !v.Permanent() }))]
	texts := []string{lead.Text}
	for _, failure := range failures {
		if failure != lead {
			texts = append(texts, failure.Text)
		}
	}
	return verdict.New(lead.Code, lead.Cause, "%s", strings.Join(texts, "; "))
}

func (t *transfer) tryHost(ctx context.Context, host string) attempt {
	demand, failure := t.demandOn(ctx, host)
	if failure != nil {
		return attempt{verdict: failure}
	}
	t.session = t.pool.take(sessionKey{host, demand.Rules})
	if t.session != nil {
		// The server may have closed it meanwhile, or have a limit on messages in a session.
		outcome, began := t.send(ctx)
		if began {
			return outcome
		}
	}
	t.session, failure = t.open(ctx, host, demand)
	if failure != nil {
		return attempt{verdict: failure}
	}
	outcome, _ := t.send(ctx)
	return outcome
}

// send also reports whether the session got past the MAIL command.
func (t *transfer) send(ctx context.Context) (outcome attempt, began bool) {
	session := t.session
	defer t.pool.release(session)
	parameters, unfit := t.mailParameters()
	if unfit != nil {
		return attempt{verdict: unfit}, true
	}
	reply, step, err := session.Send(ctx, smtpclient.Transaction{From: t.From, To: t.To, Parameters: parameters, Write: t.write})
	began = step != smtpclient.StepMail
	if err != nil {
		// After an unconfirmed message, another host would probably get a second copy.
		return attempt{verdict.Defer(verdict.BadConnection, "%s: %v", session.address, err), errors.Is(err, smtpclient.ErrUnconfirmed)}, began
	}
	return attempt{passOn(reply, session.address, step), reply.Class() != 4}, began
}

func (t *transfer) write(w io.Writer) error {
	lines := message.NewLineWriter(w)
	lines.StuffDots = true
	if _, err := io.Copy(lines, io.MultiReader(strings.NewReader(t.Signature), t.Message.From(0))); err != nil {
		return err
	}
	return lines.Finish()
}

// mailParameters declares what the message needs, or says why this server cannot take it.
func (t *transfer) mailParameters() (parameters string, unfit *verdict.Verdict) {
	offers := func(keyword string) bool {
		_, ok := t.session.Extension(keyword)
		return ok
	}
	if text, ok := t.session.Extension("SIZE"); ok {
		size := int64(len(t.Signature)) + t.Message.Size()
		if limit, _ := strconv.ParseInt(text, 10, 64); limit > 0 && size > limit {
			return "", verdict.New(552, verdict.TooLarge, "%s takes at most %d bytes, and this message has %d", t.session.address, limit, size)
		}
		parameters += fmt.Sprintf(" SIZE=%d", size)
	}
	for _, need := range []struct {
		keyword, parameter string
		wanted, essential  bool
		code               int
		cause              verdict.Cause
	}{
		// Converting to 7 bits would break the message's signatures.
		{"8BITMIME", "BODY=8BITMIME", t.Message.EightBit(), t.EightBit, 554, verdict.Needs8Bit},
		{"SMTPUTF8", "SMTPUTF8", t.needsUTF8(), true, 553, verdict.NeedsUTF8},
		// RFC 8689 section 5 spares bounces.
		{"REQUIRETLS", "REQUIRETLS", t.RequireTLS, t.From != "", 550, verdict.NeedsRequireTLS},
	} {
		if need.wanted && offers(need.keyword) {
			parameters += " " + need.parameter
		} else if need.wanted && need.essential {
			return "", verdict.New(need.code, need.cause, "%s does not offer %s, which this message needs", t.session.address, need.keyword)
		}
	}
	return parameters, nil
}

// needsUTF8 looks for itself, since relays also flag messages that are all ASCII.
func (t *transfer) needsUTF8() bool {
	if !message.IsASCII(t.From + t.To) {
		return true
	}
	if !t.UTF8 || !t.Message.EightBit() {
		return false
	}
	h, err := message.ReadHeader(t.Message.From(0))
	return err != nil || slices.ContainsFunc(h.Fields, func(f message.Field) bool { return !message.IsASCII(string(f)) })
}

var enhancedCode = lazy.Regexp(`^[245]\.(\d{1,3})\.(\d{1,3})\b`)

func passOn(reply smtpclient.Reply, address, step string) *verdict.Verdict {
	var c verdict.Cause
	if match := enhancedCode().FindStringSubmatch(reply.Lines[0]); match != nil {
		c.Subject, _ = strconv.Atoi(match[1])
		c.Detail, _ = strconv.Atoi(match[2])
	}
	switch {
	case reply.Class() == 2:
		return verdict.New(250, c, "%s said: %s", address, reply)
	case reply.Code == 421: // to the relay that would mean that we are closing
		return verdict.Defer(c, "%s said: %s (at %s)", address, reply, step)
	default:
		return verdict.New(reply.Code, c, "%s said: %s (at %s)", address, reply, step)
	}
}

func (t *transfer) describeTLS() string {
	switch state := t.session.TLS; {
	case state == nil:
		return "none"
	case t.session.demand.Authenticated && len(t.session.demand.TLSA) > 0 && !t.result.RequiresTLS():
		return tls.VersionName(state.Version) + ", authenticated by TLSA under the policy's anchor"
	case t.session.demand.Authenticated:
		return tls.VersionName(state.Version) + ", authenticated by the policy"
	default:
		return tls.VersionName(state.Version) + ", not authenticated"
	}
}
