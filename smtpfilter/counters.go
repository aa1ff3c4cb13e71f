package smtpfilter

import (
	"maps"
	"sync"

	"github.com/emersion/go-msgauth/authres"

	"github.com/strongname/strongname/smtpfilter/internal/verdict"
)

// Counters gather the outcomes of any number of Agents and Milters, so they can
// outlast a change of options. The zero value is ready.
type Counters struct {
	mu    sync.Mutex
	stats Stats
}

// Stats count outcomes by name. Each map always has the same keys.
type Stats struct {
	// Deliveries has the agent's last word on each recipient: "delivered",
	// "delivered_best_effort", "deferred" or "refused".
	Deliveries map[string]uint64
	// Recipients and Senders have the milter's verdicts on strong addresses: "accepted",
	// "deferred" or "refused", or under ReportOnly "would_defer" or "would_refuse".
	Recipients, Senders map[string]uint64
	// DKIM has the results for strong senders, as in Authentication-Results.
	DKIM map[string]uint64
}

type outcome string

const (
	delivered           outcome = "delivered"
	deliveredBestEffort outcome = "delivered_best_effort"
	accepted            outcome = "accepted"
	deferred            outcome = "deferred"
	refused             outcome = "refused"
	wouldDefer          outcome = "would_defer"
	wouldRefuse         outcome = "would_refuse"
)

func zeroFor[Key ~string](keys ...Key) map[string]uint64 {
	counts := map[string]uint64{}
	for _, key := range keys {
		counts[string(key)] = 0
	}
	return counts
}

func (c *Counters) with(use func(Stats)) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.stats.Deliveries == nil {
		verdicts := zeroFor(accepted, deferred, refused, wouldDefer, wouldRefuse)
		c.stats = Stats{
			Deliveries: zeroFor(delivered, deliveredBestEffort, deferred, refused), Recipients: verdicts, Senders: maps.Clone(verdicts),
			DKIM: zeroFor(authres.ResultPass, authres.ResultFail, authres.ResultNone, authres.ResultTempError, authres.ResultPermError),
		}
	}
	use(c.stats)
}

// Stats returns a copy of the counts so far.
func (c *Counters) Stats() (stats Stats) {
	c.with(func(s Stats) {
		stats = Stats{maps.Clone(s.Deliveries), maps.Clone(s.Recipients), maps.Clone(s.Senders), maps.Clone(s.DKIM)}
	})
	return stats
}

func (c *Counters) countDelivery(o outcome) { c.with(func(s Stats) { s.Deliveries[string(o)]++ }) }

func (c *Counters) countRecipient(o outcome) { c.with(func(s Stats) { s.Recipients[string(o)]++ }) }

func (c *Counters) countSender(o outcome, dkim authres.ResultValue) {
	c.with(func(s Stats) {
		s.Senders[string(o)]++
		s.DKIM[string(dkim)]++
	})
}

func outcomeOf(v *verdict.Verdict) outcome {
	switch {
	case v.Delivered():
		return delivered
	case v.Permanent():
		return refused
	default:
		return deferred
	}
}
