package resolver

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"runtime/debug"
	"slices"
	"time"

	"github.com/miekg/dns"

	"github.com/strongname/strongname/resolver/internal/dnswire"
)

// A refusalError is a reply that is no answer, so that the next upstream is tried.
type refusalError struct {
	text string
	// why is the upstream's own reason, or nil.
	why *reason
}

func (e *refusalError) Error() string { return e.text }

// An attempt is one question to one upstream, with its falls to TCP and to DNS
// without EDNS. One goroutine has it at a time, and its owner is told the outcome once.
type attempt struct {
	forwarder *Forwarder
	owner     interface {
		settle(a *attempt, got *answer, err error, b *batch)
	}
	key  key
	peer *peer
	sent time.Time

	id                     uint16
	request                []byte
	truncated, withoutEDNS bool

	// err belongs to the owner.
	err error
}

func (a *attempt) refusal() *refusalError {
	refusal, _ := errors.AsType[*refusalError](a.err)
	return refusal
}

func (a *attempt) usesStream() bool { return a.truncated || !a.peer.isUDP() }

func (a *attempt) requestSize() int { return dnswire.HeaderSize + len(a.key) + dnswire.OPTSize }

// appendRequest appends to an empty buffer.
func (a *attempt) appendRequest(wire []byte) []byte {
	flags := uint16(dnswire.FlagRD)
	if a.key.variant()&variantCD != 0 {
		flags |= dnswire.FlagCD
	}
	if a.forwarder.believesAD(a.peer, a.key) {
		flags |= dnswire.FlagAD // RFC 6840 section 5.7
	}
	wire = binary.BigEndian.AppendUint16(wire, a.id)
	wire = binary.BigEndian.AppendUint16(wire, flags)
	wire = append(append(wire, 0, 1, 0, 0, 0, 0, 0, 0), a.key[:len(a.key)-1]...)
	q := query{edns: !a.withoutEDNS, do: a.key.variant()&variantDO != 0}
	return q.appendOPT(wire, dns.RcodeSuccess, nil)
}

func (a *attempt) exchangeOverStream() {
	ctx, cancel := context.WithTimeout(context.Background(), upstreamTimeout)
	defer cancel()
	a.request = a.appendRequest(make([]byte, 0, a.requestSize()))
	packet, err := a.peer.link(a.key.isOwn()).stream.Exchange(ctx, a.request)
	b := newBatch()
	defer b.release()
	if err != nil {
		a.owner.settle(a, nil, err, b)
		return
	}
	a.takeReply(packet, b)
}

// takeReply takes a packet that passed dnswire.RepliesTo, and does not keep it.
func (a *attempt) takeReply(packet []byte, b *batch) {
	isFormatError := dnswire.Uint16At(packet, dnswire.OffsetFlags)&dnswire.MaskRcode == dns.RcodeFormatError
	if isFormatError && !a.withoutEDNS && dnswire.Uint16At(packet, dnswire.OffsetAdditional) == 0 {
		a.withoutEDNS = true // RFC 6891 section 7
		b.attempts = append(b.attempts, a)
		return
	}
	got, err := a.read(packet)
	a.owner.settle(a, got, err, b)
}

func (a *attempt) read(packet []byte) (got *answer, err error) {
	f := a.forwarder
	defer func() {
		if cause := recover(); cause != nil {
			f.log.Error("panic while reading a reply", "cause", cause, "stack", string(debug.Stack()))
			got, err = nil, errors.New("internal error")
		}
	}()
	now, keepAD := f.now(), f.believesAD(a.peer, a.key)
	if got = copyAnswer(a.key, packet, now, keepAD); got == nil {
		if got, err = rebuildAnswer(a.key, packet, now, keepAD); err != nil {
			return nil, err
		}
	}
	return got, nil
}

// rebuildAnswer reads any reply, by unpacking it and packing what may be passed on.
func rebuildAnswer(k key, packet []byte, now unixTime, keepAD bool) (*answer, error) {
	reply, err := unpackReply(packet)
	if err != nil {
		return nil, err
	}
	why := reasonIn(reply)
	if !dnswire.IsAnswer(reply.Rcode) {
		return nil, &refusalError{"it answered " + dns.RcodeToString[reply.Rcode], why}
	}
	if isReferral(reply) {
		return nil, &refusalError{"it gave a referral, so it does not resolve names for us", why}
	}
	dropHopRecords(reply)
	records := len(reply.Answer) + len(reply.Ns)
	if k.variant()&variantRaw == 0 {
		dropStrongRecords(reply)
	}
	reply.AuthenticatedData = reply.AuthenticatedData && keepAD && records == len(reply.Answer)+len(reply.Ns)
	a, err := newAnswer(k, reply, why, now, maxTTL)
	if err != nil {
		text := fmt.Sprint("the upstream's answer: ", err)
		return nil, &refusalError{text, &reason{dns.ExtendedErrorCodeInvalidData, text}}
	}
	return a, nil
}

// isReferral tells a server that did not look from one that found no records (RFC 2308 section 2.2).
func isReferral(reply *dns.Msg) bool {
	if reply.Rcode != dns.RcodeSuccess || len(reply.Answer) > 0 || hasType(reply.Ns, dns.TypeSOA) {
		return false
	}
	return !reply.Authoritative && (!reply.RecursionAvailable || hasType(reply.Ns, dns.TypeNS))
}

func hasType(records []dns.RR, rrType uint16) bool {
	return slices.ContainsFunc(records, func(rr dns.RR) bool { return rr.Header().Rrtype == rrType })
}
