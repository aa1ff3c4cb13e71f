//go:build peers && linux

package integration

import (
	"testing"
	"time"

	. "github.com/strongname/strongname/internal/testkit"
)

// An oracle that excuses too much would leave the soak green for ever, so each excuse is tried on both of its sides.
func TestSoakHistoryExcusesOnlyWhatTheManualDoes(t *testing.T) {
	const a, b = 0, 1
	at := func(second int) time.Time { return time.Unix(int64(second), 0) }
	during := func(from, to int) []span { return []span{{at(from), at(to)}} }
	always := during(0, 100)
	saw := func(node, serial, from, to int) observation {
		return observation{span: span{at(from), at(to)}, node: node, serial: serial}
	}
	mandatory := func(s observation) observation { s.mandatory = true; return s }
	mail := func(s observation) observation { s.mail = true; return s }
	for name, c := range map[string]struct {
		history      *soakHistory
		kind         policyKind
		observations []observation
		wrong        int
	}{
		"best effort before the policy": {&soakHistory{}, fixedPolicy, []observation{saw(a, 0, 1, 2), saw(a, 1, 3, 4)}, 0},
		"best effort beside it":         {&soakHistory{}, fixedPolicy, []observation{saw(a, 1, 1, 3), saw(a, 0, 2, 4)}, 0},
		"best effort after it":          {&soakHistory{}, fixedPolicy, []observation{saw(a, 1, 1, 2), saw(a, 0, 3, 4)}, 1},
		"an older serial":               {&soakHistory{}, rotatingPolicy, []observation{saw(a, 3, 1, 2), saw(a, 2, 3, 4), saw(a, 2, 5, 6)}, 2},

		"a mandatory name with no disk":  {&soakHistory{unwritable: [2][]span{always}}, fixedPolicy, []observation{mandatory(saw(a, 1, 1, 2)), saw(a, 0, 3, 4)}, 0},
		"a compatible name with no disk": {&soakHistory{unwritable: [2][]span{always}}, fixedPolicy, []observation{saw(a, 1, 1, 2), saw(a, 0, 3, 4)}, 1},
		"a serial with no disk":          {&soakHistory{unwritable: [2][]span{always}}, rotatingPolicy, []observation{mandatory(saw(a, 2, 1, 2)), saw(a, 1, 3, 4)}, 1},

		"shared by a node that has since gone": {&soakHistory{inSync: [2][]span{during(0, 3)}}, fixedPolicy, []observation{saw(a, 1, 1, 2), saw(b, 0, 8, 9)}, 1},
		"learnt out of sync":                   {&soakHistory{inSync: [2][]span{during(0, 3)}}, fixedPolicy, []observation{saw(a, 1, 4, 5), saw(b, 0, 8, 9)}, 0},
		"lost by Redis":                        {&soakHistory{inSync: [2][]span{during(0, 3)}, redisLosses: []time.Time{at(4)}}, fixedPolicy, []observation{saw(a, 1, 1, 2), saw(b, 0, 8, 9)}, 0},
		"put back since":                       {&soakHistory{inSync: [2][]span{during(5, 6)}, redisLosses: []time.Time{at(4)}}, fixedPolicy, []observation{saw(a, 1, 1, 2), saw(b, 0, 8, 9)}, 1},

		"a cached serial":      {&soakHistory{inSync: [2][]span{always, always}}, rotatingPolicy, []observation{saw(a, 2, 10, 11), saw(b, 1, 12, 13)}, 0},
		"one cached too long":  {&soakHistory{inSync: [2][]span{always, always}}, rotatingPolicy, []observation{saw(a, 2, 10, 11), saw(b, 1, 15, 16)}, 1},
		"mail has no cache":    {&soakHistory{inSync: [2][]span{always, always}}, rotatingPolicy, []observation{saw(a, 2, 10, 11), mail(saw(b, 1, 12, 13))}, 1},
		"a serial out of sync": {&soakHistory{inSync: [2][]span{always}}, rotatingPolicy, []observation{saw(a, 2, 10, 11), saw(b, 1, 15, 16)}, 0},

		"best effort with Redis down": {&soakHistory{redisUntrusted: during(2, 5)}, absentPolicy, []observation{saw(a, 0, 1, 3), saw(a, 0, 3, 4)}, 1},
		"best effort for a forgery":   {&soakHistory{unreachable: during(0, 2)}, tamperedPolicy, []observation{saw(a, 0, 1, 3), saw(a, 0, 3, 4)}, 1},
	} {
		h := c.history
		h.observations, h.violations = map[*soakPolicy][]observation{}, map[string][]string{}
		p := &soakPolicy{kind: c.kind, published: at(0)}
		for _, s := range c.observations {
			s.policy = p
			h.add(s)
		}
		h.review()
		Equal(t, name, len(h.violations["wrong answer"])+len(h.violations["unprotected delivery"]), c.wrong)
	}
}
