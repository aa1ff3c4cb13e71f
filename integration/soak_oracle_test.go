//go:build peers && linux

package integration

import (
	"fmt"
	"testing"
	"time"

	. "github.com/strongname/strongname/internal/testkit"
)

func atSecond(second int) time.Time     { return time.Unix(int64(second), 0) }
func spanOfSeconds(from, to int) []span { return []span{{atSecond(from), atSecond(to)}} }

// An oracle that excuses too much would leave the soak green for ever, so each excuse is tried on both of its sides.
func TestSoakHistoryExcusesOnlyWhatTheManualDoes(t *testing.T) {
	const a, b = 0, 1
	always := spanOfSeconds(0, 100)
	saw := func(node, serial, from, to int) observation {
		return observation{span: span{atSecond(from), atSecond(to)}, node: node, serial: serial}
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

		"shared by a node that has since gone": {&soakHistory{inSync: [2][]span{spanOfSeconds(0, 3)}}, fixedPolicy, []observation{saw(a, 1, 1, 2), saw(b, 0, 8, 9)}, 1},
		"learnt out of sync":                   {&soakHistory{inSync: [2][]span{spanOfSeconds(0, 3)}}, fixedPolicy, []observation{saw(a, 1, 4, 5), saw(b, 0, 8, 9)}, 0},
		"lost by Redis":                        {&soakHistory{inSync: [2][]span{spanOfSeconds(0, 3)}, redisLosses: []time.Time{atSecond(4)}}, fixedPolicy, []observation{saw(a, 1, 1, 2), saw(b, 0, 8, 9)}, 0},
		"put back since":                       {&soakHistory{inSync: [2][]span{spanOfSeconds(5, 6)}, redisLosses: []time.Time{atSecond(4)}}, fixedPolicy, []observation{saw(a, 1, 1, 2), saw(b, 0, 8, 9)}, 1},

		"a cached serial":      {&soakHistory{inSync: [2][]span{always, always}}, rotatingPolicy, []observation{saw(a, 2, 10, 11), saw(b, 1, 12, 13)}, 0},
		"one cached too long":  {&soakHistory{inSync: [2][]span{always, always}}, rotatingPolicy, []observation{saw(a, 2, 10, 11), saw(b, 1, 15, 16)}, 1},
		"mail has no cache":    {&soakHistory{inSync: [2][]span{always, always}}, rotatingPolicy, []observation{saw(a, 2, 10, 11), mail(saw(b, 1, 12, 13))}, 1},
		"a serial out of sync": {&soakHistory{inSync: [2][]span{always}}, rotatingPolicy, []observation{saw(a, 2, 10, 11), saw(b, 1, 15, 16)}, 0},

		"best effort with Redis down": {&soakHistory{redisUntrusted: spanOfSeconds(2, 5)}, absentPolicy, []observation{saw(a, 0, 1, 3), saw(a, 0, 3, 4)}, 1},
	} {
		h := c.history
		h.observations, h.violations = map[*soakPolicy][]observation{}, map[string][]string{}
		p := &soakPolicy{kind: c.kind, published: atSecond(0), withheld: always}
		for _, s := range c.observations {
			s.policy = p
			h.add(s)
		}
		h.review()
		Equal(t, name, len(h.violations["wrong answer"])+len(h.violations["unprotected delivery"]), c.wrong)
	}
}

func TestSoakHistoryExcusesBestEffortOnlyWhileThePolicyIsWithheld(t *testing.T) {
	for name, c := range map[string]struct {
		kind     policyKind
		withheld []span
		wrong    int
	}{
		"published":          {fixedPolicy, nil, 1},
		"an authority":       {rotatingPolicy, nil, 1},
		"forged":             {tamperedPolicy, nil, 1},
		"withheld before":    {fixedPolicy, spanOfSeconds(0, 2), 1},
		"withheld after":     {fixedPolicy, spanOfSeconds(6, 9), 1},
		"withheld meanwhile": {fixedPolicy, spanOfSeconds(4, 9), 0},
		"never published":    {absentPolicy, []span{{atSecond(0), never}}, 0},
	} {
		for promise, mail := range map[string]bool{"wrong answer": false, "unprotected delivery": true} {
			h := newSoakHistory()
			h.add(observation{span: spanOfSeconds(3, 5)[0], policy: &soakPolicy{kind: c.kind, withheld: c.withheld}, mail: mail})
			h.review()
			Equal(t, name+": "+promise, len(h.violations[promise]), c.wrong)
		}
	}
}

func TestSoakBlamesStrangersOnlyForLimitsThatNoFaultExplains(t *testing.T) {
	const unverified = "451 4.7.5 The security policy of this address could not be verified (unavailable): "
	h := &soakHistory{unwritable: [2][]span{spanOfSeconds(10, 20)}, redisLagging: spanOfSeconds(30, 40)}
	for _, c := range []struct {
		node, second  int
		domain, reply string
		blamed        bool
	}{
		{0, 15, soakDomain(1), unverified + "too many policies are being fetched", true},
		{0, 15, soakDomain(1), "451 4.3.2 too many deliveries are under way", false},
		{0, 15, soakDomain(1), unverified + "no complete reply in time", false},
		{0, 15, soakDomain(1), unverified + "the state directory cannot record the serial", false},
		{1, 15, soakDomain(1), unverified + "the state directory cannot record the serial", true},
		{0, 25, soakDomain(1), unverified + "the state directory cannot record the serial", true},
		{0, 35, soakDomain(1), unverified + "the shared store is busy", false},
		{0, 45, soakDomain(1), unverified + "the shared store is busy", true},
		{0, 45, soakDomain(1), unverified + "HTTP 503", false},
		{0, 45, limitedDomain(0), unverified + "HTTP 503", true},
	} {
		d := deferral{span: spanOfSeconds(c.second, c.second+1)[0], node: c.node, domain: c.domain, reply: c.reply}
		Equal(t, fmt.Sprint(c), h.strangersCaused(d), c.blamed)
	}
}
