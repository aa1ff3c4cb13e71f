package upstream

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"runtime/debug"
	"time"

	"github.com/miekg/dns"

	"github.com/strongname/strongname/resolver/internal/cache"
	"github.com/strongname/strongname/resolver/internal/dnswire"
)

// A refusalError is a reply that is no answer, so that the next upstream is tried.
type refusalError struct {
	text string
	// why is the upstream's own reason, or nil.
	why *dnswire.Reason
}

func (e *refusalError) Error() string { return e.text }

// An attempt is one question to one upstream, with its falls to TCP and to DNS
// without EDNS. One goroutine has it at a time, and its owner is told the outcome once.
type attempt struct {
	client *Client
	owner  interface {
		attemptEnded(a *attempt, got *cache.Answer, err error, out *Outbox)
	}
	key  *cache.Key
	peer *Peer
	link *link
	sent time.Time

	request                        []byte
	id                             uint16
	keepAD, truncated, withoutEDNS bool

	// err belongs to the owner.
	err error
}

func (a *attempt) refusal() *refusalError {
	refusal, _ := errors.AsType[*refusalError](a.err)
	return refusal
}

func (a *attempt) usesStream() bool { return a.truncated || !a.peer.isUDP() }

func (a *attempt) requestSize() int {
	return dnswire.HeaderSize + a.key.QuestionSize() + dnswire.OPTSize
}

// appendRequest appends to an empty buffer.
func (a *attempt) appendRequest(wire []byte) []byte {
	flags := uint16(dnswire.FlagRD)
	if a.key.Has(cache.CD) {
		flags |= dnswire.FlagCD
	}
	if a.keepAD {
		flags |= dnswire.FlagAD // RFC 6840 section 5.7
	}
	wire = binary.BigEndian.AppendUint16(wire, a.id)
	wire = binary.BigEndian.AppendUint16(wire, flags)
	wire = a.key.AppendQuestion(append(wire, 0, 1, 0, 0, 0, 0, 0, 0))
	q := dnswire.Query{EDNS: !a.withoutEDNS, DO: a.key.Has(cache.DO)}
	return q.AppendOPT(wire, dns.RcodeSuccess, nil)
}

func (a *attempt) exchangeOverStream() {
	ctx, cancel := context.WithTimeout(context.Background(), Timeout)
	defer cancel()
	a.request = a.appendRequest(make([]byte, 0, a.requestSize()))
	packet, err := a.link.stream.Exchange(ctx, a.request)
	out := NewOutbox()
	defer out.Release()
	if err != nil {
		a.owner.attemptEnded(a, nil, err, out)
		return
	}
	a.takeReply(packet, out)
}

// takeReply takes a packet that passed dnswire.RepliesTo, and does not keep it.
func (a *attempt) takeReply(packet []byte, out *Outbox) {
	isFormatError := dnswire.Uint16At(packet, dnswire.OffsetFlags)&dnswire.MaskRcode == dns.RcodeFormatError
	if isFormatError && !a.withoutEDNS && dnswire.Uint16At(packet, dnswire.OffsetAdditional) == 0 {
		a.withoutEDNS = true // RFC 6891 section 7
		out.attempts = append(out.attempts, a)
		return
	}
	got, err := a.read(packet)
	a.owner.attemptEnded(a, got, err, out)
}

func (a *attempt) read(packet []byte) (got *cache.Answer, err error) {
	defer func() {
		if cause := recover(); cause != nil {
			a.client.log.Error("panic while reading a reply", "cause", cause, "stack", string(debug.Stack()))
			got, err = nil, errors.New("internal error")
		}
	}()
	now := a.client.now()
	if copied := cache.CopyReply(*a.key, packet, now, a.keepAD); copied != nil {
		return copied, nil
	}
	reply, err := dnswire.Unpack(packet)
	switch {
	case err != nil:
		return nil, err
	case !dnswire.IsAnswer(reply.Rcode):
		return nil, &refusalError{"it answered " + dns.RcodeToString[reply.Rcode], dnswire.ReasonIn(reply)}
	case dnswire.IsReferral(reply):
		return nil, &refusalError{"it gave a referral, so it does not resolve names for us", dnswire.ReasonIn(reply)}
	}
	got, err = cache.RebuildReply(*a.key, reply, now, a.keepAD)
	if err != nil {
		text := fmt.Sprint("the upstream's answer: ", err)
		return nil, &refusalError{text, &dnswire.Reason{Code: dns.ExtendedErrorCodeInvalidData, Text: text}}
	}
	return got, nil
}
