package resolver

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"os"
	"time"

	"github.com/miekg/dns"
)

// noteOutcome keeps a peer's health, and logs each change of it once.
func (f *Forwarder) noteOutcome(a *attempt, err error, now time.Time) {
	p := a.peer
	switch _, refused := errors.AsType[*refusalError](err); {
	case err == nil:
		if p.noteAnswer(a.key.isOwn(), a.sent, now) {
			f.log.Info("an upstream answers again", "upstream", p.Label())
		}
	case errors.Is(err, errNoPorts): // which says nothing of the peer
	case refused:
		p.noteRefusal(a.key.isOwn(), now)
	default:
		if p.noteFailure(a.key.isOwn(), a.sent) {
			f.log.Warn("an upstream does not answer", "upstream", p.Label(), "error", describeNetworkError(err))
		}
		if isTimeout(err) { // a query that comes back to us waits for itself
			f.checkForLoop(p)
		}
	}
}

// explainFailure returns the SERVFAIL for a flight that got no answer.
func (f *Forwarder) explainFailure(flight *flight) *answer {
	for _, a := range flight.attempts {
		if refusal := a.refusal(); refusal != nil {
			why := cmp.Or(refusal.why, &reason{dns.ExtendedErrorCodeOther, fmt.Sprintf("upstream %s: %v", a.peer.Label(), refusal)})
			return failure(flight.key, dns.RcodeServerFailure, *why)
		}
	}
	text := "no upstream is set"
	if len(flight.attempts) > 0 {
		first := flight.attempts[0]
		text = fmt.Sprintf("upstream %s: %s", first.peer.Label(), describeNetworkError(first.err))
	} else if len(flight.peers) > 0 {
		text = fmt.Sprintf("upstream %s forwards back to this resolver", flight.peers[0].Label())
	}
	failed := failure(flight.key, dns.RcodeServerFailure, reason{dns.ExtendedErrorCodeNetworkError, text})
	failed.unanswered = true
	return failed
}

func isTimeout(err error) bool {
	return errors.Is(err, os.ErrDeadlineExceeded) || errors.Is(err, context.DeadlineExceeded)
}

// describeNetworkError leaves out our source port, which clients need not learn.
func describeNetworkError(err error) string {
	if err == nil || isTimeout(err) {
		return "no reply in time"
	}
	if opErr, ok := errors.AsType[*net.OpError](err); ok {
		return opErr.Err.Error()
	}
	return err.Error()
}
