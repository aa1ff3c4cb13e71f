//go:build peers && linux

package integration

import (
	"fmt"
	"slices"
	"sort"
	"sync"
	"time"
)

const (
	clockFormat = "15:04:05.000"
	// A node's cached answer may trail another node's serial until its TTL, in whole seconds, has run out.
	cacheLag = soakRefresh + time.Second
)

type span struct{ from, to time.Time }

// never is the end of a span that still lasts.
var never = time.Unix(1<<40, 0)

func (s span) String() string           { return s.from.Format(clockFormat) + " to " + s.to.Format(clockFormat) }
func (s span) overlaps(other span) bool { return s.from.Before(other.to) && other.from.Before(s.to) }
func (s span) within(other span) bool   { return s.from.After(other.from) && s.to.Before(other.to) }

// An observation shows the rules that a node applied, at some moment of a span. Serial 0 is best effort.
type observation struct {
	span
	node            int
	policy          *soakPolicy
	serial          int
	mandatory, mail bool
}

func (s observation) String() string {
	rules := fmt.Sprint("serial ", s.serial)
	if s.serial == 0 {
		rules = "best effort"
	}
	return fmt.Sprintf("%s at node %c, %s", rules, 'a'+s.node, s.span)
}

// A soakHistory judges each observation by those that had ended before it began, so
// no verdict depends on how fast the machine is.
type soakHistory struct {
	mu           sync.Mutex
	observations map[*soakPolicy][]observation
	violations   map[string][]string

	// While Redis is down or new, nobody may give best effort.
	redisUntrusted []span
	// While a node is in sync, Redis has all that it knows. That lasts until Redis next loses its data.
	inSync      [2][]span
	redisLosses []time.Time
	// While a node cannot write, it may use a mandatory name's policy and keep no record of it.
	unwritable [2][]span
	// While Redis is slow or silent, outgoing mail can use up its own connections to it.
	redisLagging []span
}

func newSoakHistory() *soakHistory {
	return &soakHistory{observations: map[*soakPolicy][]observation{}, violations: map[string][]string{}}
}

func (h *soakHistory) add(s observation) {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.observations[s.policy] = append(h.observations[s.policy], s)
}

func (h *soakHistory) report(promise, format string, args ...any) {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.violations[promise] = append(h.violations[promise], fmt.Sprintf(format, args...))
}

// review reports each step back and each wrong best effort, and returns how many observations were judged by what only the other node knew.
func (h *soakHistory) review() (boundByOther int) {
	for p, observations := range h.observations {
		slices.SortFunc(observations, func(a, b observation) int { return a.to.Compare(b.to) })
		firstUses := h.firstUses(observations)
		for _, s := range observations {
			own, other := knownAt(firstUses[s.node], s.from), h.knownFromOther(firstUses[1-s.node], s)
			if other.serial > own.serial {
				boundByOther++
			}
			if why := h.violation(s, own, other); why != "" {
				h.report(map[bool]string{false: "wrong answer", true: "unprotected delivery"}[s.mail], "%s (%s): %s, %s", p.name(s.mandatory), p.kind, s, why)
			}
		}
	}
	return boundByOther
}

func (h *soakHistory) violation(s, own, other observation) string {
	switch {
	case s.serial < own.serial:
		return fmt.Sprint("after ", own)
	case s.serial < other.serial:
		return fmt.Sprint("after ", other)
	case s.serial == 0 && slices.ContainsFunc(h.redisUntrusted, s.within):
		return "while Redis could not say that it was never seen"
	case s.serial == 0 && !slices.ContainsFunc(s.policy.withheld, s.overlaps):
		return "though the publisher did not withhold the policy"
	}
	return ""
}

// firstUses returns each node's first observation of each serial that it is bound to remember.
func (h *soakHistory) firstUses(observations []observation) (firstUses [2][]observation) {
	var highest [2]int
	for _, s := range observations {
		forgettable := s.mandatory && s.policy.kind == fixedPolicy && slices.ContainsFunc(h.unwritable[s.node], span{s.policy.published, s.to}.overlaps)
		if s.serial > highest[s.node] && !forgettable {
			firstUses[s.node], highest[s.node] = append(firstUses[s.node], s), s.serial
		}
	}
	return firstUses
}

func knownAt(firstUses []observation, when time.Time) observation {
	if i := sort.Search(len(firstUses), func(i int) bool { return !firstUses[i].to.Before(when) }); i > 0 {
		return firstUses[i-1]
	}
	return observation{}
}

// knownFromOther returns what the other node had seen, and had in Redis, before s began.
func (h *soakHistory) knownFromOther(firstUses []observation, s observation) observation {
	if s.serial > 0 && !s.mail {
		s.from = s.from.Add(-cacheLag)
	}
	// A node that is out of sync keeps to the rules that it has, but gives no best effort.
	if s.serial > 0 && !slices.ContainsFunc(h.inSync[s.node], s.within) {
		return observation{}
	}
	for _, shared := range slices.Backward(h.inSync[1-s.node]) {
		if shared.from.After(s.from) {
			continue
		}
		if slices.ContainsFunc(h.redisLosses, func(lost time.Time) bool { return lost.After(shared.from) && lost.Before(s.to) }) {
			break
		}
		return knownAt(firstUses, slices.MinFunc([]time.Time{s.from, shared.to}, time.Time.Compare))
	}
	return observation{}
}
