//go:build peers && linux

package integration

import (
	"cmp"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"strings"
	"time"
)

// An episode is some faults, each from one moment to another, and then a check of recovery.
type episode []plannedFault

type plannedFault struct {
	fault
	from, to time.Duration
}

func (e episode) String() string {
	var parts []string
	for _, f := range e {
		parts = append(parts, fmt.Sprintf("%s %.1f-%.1f s", f.fault, f.from.Seconds(), f.to.Seconds()))
	}
	return strings.Join(parts, ", ")
}

// everySoak has each fault, with those that make it hurt. In a group, each lies within the one before.
var everySoak = [][]fault{
	{{"NSD", "stopped"}, {"Unbound", "slowed"}, {"publisher", "saying 429"}},
	{{"NSD", "frozen"}, {"Unbound", "stopped"}},
	{{"NSD", "slowed"}, {"a", "reloaded"}, {"b", "reloaded"}},
	{{"Unbound", "frozen"}, {"MX", "stopped"}, {"publisher", "saying 503"}},
	{{"publisher", "stopped"}, {"Redis", "slowed"}},
	{{"publisher", "frozen"}, {"b", "restarted"}},
	{{"MX", "slowed"}, {"b", "killed"}, {"publisher", "resetting"}},
	{{"DNS client", "hostile"}, {"sender", "hostile"}, {"publisher", "limiting"}},
	{{"Redis", "frozen"}, {"a's disk", "full"}},
	{{"publisher", "slowed"}, {"a's disk", "read-only"}},
	// With Redis gone, b has only its disk to remember by.
	{{"b's disk", "full"}, {"Redis", "emptied"}, {"b", "killed"}},
	{{"b's disk", "read-only"}, {"Redis", "set back"}, {"b", "killed"}},
}

func standardEpisodes(random *rand.Rand) (episodes []episode) {
	const step, shortest = 700 * time.Millisecond, 1500 * time.Millisecond
	for _, i := range random.Perm(len(everySoak)) {
		var e episode
		for depth, f := range everySoak[i] {
			inset := time.Duration(depth) * step
			e = append(e, plannedFault{f, inset, shortest + time.Duration(len(everySoak[i])-1)*3*step/2 - inset/2})
		}
		episodes = append(episodes, e)
	}
	return episodes
}

// randomEpisode has up to five faults, of which some outlast the timeouts for fetches and upstreams.
func randomEpisode(random *rand.Rand, faults map[fault]injector) (e episode) {
	all := slices.SortedFunc(maps.Keys(faults), func(a, b fault) int { return cmp.Compare(a.String(), b.String()) })
	tenths := func(most int) time.Duration { return time.Duration(random.IntN(most)) * time.Second / 10 }
	for range 2 + random.IntN(4) {
		f, from := all[random.IntN(len(all))], tenths(40)
		if !slices.ContainsFunc(e, func(other plannedFault) bool { return other.target == f.target }) {
			e = append(e, plannedFault{f, from, from + time.Second/2 + tenths(100)})
		}
	}
	return e
}

// play calls onBegin each time that a fault has begun.
func (e episode) play(faults map[fault]injector, onBegin func()) {
	type event struct {
		at time.Duration
		do func()
	}
	var events []event
	for _, f := range e {
		var end func()
		events = append(events, event{f.from, func() { end = faults[f.fault](); onBegin() }}, event{f.to, func() { end() }})
	}
	slices.SortFunc(events, func(a, b event) int { return cmp.Compare(a.at, b.at) })
	// Each waits its interval after the last, so that a slow step shortens no fault.
	var last time.Duration
	for _, event := range events {
		time.Sleep(event.at - last)
		event.do()
		last = event.at
	}
}
