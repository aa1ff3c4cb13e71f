package smtpfilter

import (
	"context"
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/emersion/go-msgauth/authres"

	"github.com/strongname/strongname/internal/dnsname"
	"github.com/strongname/strongname/policy"
	"github.com/strongname/strongname/smtpfilter/internal/message"
	"github.com/strongname/strongname/smtpfilter/internal/signature"
	"github.com/strongname/strongname/smtpfilter/internal/verdict"
	"github.com/strongname/strongname/udf/name"
)

// A senderCheck verifies a message from a strong address as its body streams by.
type senderCheck struct {
	// body is nil if the outcome did not depend on it.
	body    *io.PipeWriter
	done    chan struct{}
	outcome senderOutcome
	// result has the keys that the body is verified against.
	result policy.Result
}

type senderOutcome struct {
	value  authres.ResultValue
	reason string
	// sender is the strong domain.
	sender string
	// stop is the verdict if failures are refused.
	stop *verdict.Verdict
}

func failedSender(value authres.ResultValue, sender, reason string) senderOutcome {
	stop := verdict.Refuse(verdict.NoGoodSignature, "The sender's strong address is not proven: %s", reason)
	if value == authres.ResultTempError {
		stop = verdict.Defer(verdict.Cryptography, "The sender's security policy could not be verified: %s", reason)
	}
	return senderOutcome{value: value, reason: reason, sender: sender, stop: stop}
}

// startSenderCheck returns nil unless a From field has a strong address.
func (m *Milter) startSenderCheck(ctx context.Context, mail *incoming) *senderCheck {
	if !slices.ContainsFunc(mail.authors, hasStrongAuthor) {
		return nil
	}
	author, ok := soleAuthor(mail.authors)
	if !ok || mail.header.Size > message.MaxHeaderSize {
		return &senderCheck{outcome: failedSender(authres.ResultPermError, "", "the header must have one readable From address, and at most 1 MiB")}
	}
	// Even a local client may be passing on what a stranger wrote.
	origin := policy.OriginIncoming
	if mail.authenticated || m.isOwn(author) {
		origin = policy.OriginMail
	}
	result := m.options.Checker.Check(ctx, author, origin)
	sender, why := result.Name.String(), string(result.Status)+": "+result.Reason
	switch {
	case result.HasDKIM():
		return startVerifying(result, mail.header)
	case result.Status == policy.Verified:
		return &senderCheck{outcome: senderOutcome{value: authres.ResultNone, sender: sender, reason: "the policy lists no DKIM key"}}
	case result.BestEffort:
		return &senderCheck{outcome: senderOutcome{value: authres.ResultTempError, sender: sender, reason: why}}
	case result.Status == policy.Weak || result.Status == policy.Malformed:
		return &senderCheck{outcome: failedSender(authres.ResultPermError, sender, why)}
	default:
		return &senderCheck{outcome: failedSender(authres.ResultTempError, sender, why)}
	}
}

// confirmFailure lets a failure stand only if the keys that it rests on are the
// authority's newest. The body has gone by, so under others the sender must try again.
func (m *Milter) confirmFailure(failure senderOutcome, used policy.Result) senderOutcome {
	ctx, cancel := context.WithTimeout(m.lifetime, checkTimeout)
	defer cancel()
	newest := m.options.Checker.Confirm(ctx, used.Name, policy.OriginIncoming)
	switch {
	case !isConfirmed(newest):
		return failedSender(authres.ResultTempError, failure.sender, "its newest rules could not be confirmed, and under older ones "+failure.reason)
	case !haveSameRules(used, newest):
		return failedSender(authres.ResultTempError, failure.sender, "its rules have just changed")
	}
	return failure
}

func hasStrongAuthor(value string) bool {
	from := message.ParseFrom(value)
	_, afterFirstLocalPart, _ := strings.Cut(value, "@")
	return slices.ContainsFunc(from.Domains, isStrongDomain) || from.Unclear && hasStrongLabel(afterFirstLocalPart)
}

// soleAuthor returns the domain of the only address. With two, a mail program
// might show the one that was not checked.
func soleAuthor(fromFields []string) (name.Name, bool) {
	from := message.ParseFrom(fromFields[0])
	if len(fromFields) > 1 || !from.HasOneAuthor() {
		return name.Name{}, false
	}
	domain, err := name.Parse(from.Domains[0])
	return domain, err == nil && dnsname.IsHost(domain.String())
}

func startVerifying(result policy.Result, h message.Header) *senderCheck {
	reader, writer := io.Pipe()
	c := &senderCheck{body: writer, done: make(chan struct{}), result: result}
	go func() {
		defer close(c.done)
		defer reader.Close()
		defer func() {
			if cause := recover(); cause != nil {
				c.outcome = failedSender(authres.ResultTempError, result.Name.String(), "internal error")
			}
		}()
		c.outcome = verifySender(result, h, reader)
	}()
	return c
}

func verifySender(result policy.Result, h message.Header, body io.Reader) senderOutcome {
	verifications, err := signature.Verify(h, body, result.DKIMKey)
	sender, reason := result.Name.String(), "the policy lists DKIM keys, and the message is not signed"
	if err != nil {
		return failedSender(authres.ResultPermError, sender, err.Error())
	}
	for _, verification := range verifications {
		if verification.Err == nil {
			return senderOutcome{value: authres.ResultPass, sender: sender, reason: "signed with a key of the policy"}
		}
		reason = fmt.Sprint("no signature verifies under the policy's keys: ", strings.TrimPrefix(verification.Err.Error(), "dkim: "))
	}
	return failedSender(authres.ResultFail, sender, reason)
}

// write reports whether more of the body is wanted.
func (c *senderCheck) write(chunk []byte) bool {
	if c.body == nil {
		return false
	}
	_, err := c.body.Write(chunk)
	return err == nil
}

// abandon gives the verifier a plain end of input: after an error it would leak goroutines.
func (c *senderCheck) abandon() {
	if c.body != nil {
		_ = c.body.Close()
	}
}

func (c *senderCheck) finish() senderOutcome {
	c.abandon()
	if c.body != nil {
		<-c.done
	}
	return c.outcome
}
