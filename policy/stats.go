package policy

import (
	"slices"
	"sync/atomic"
	"time"
)

// Stats count what a [Checker] has done since it was made. The maps have every
// origin and every status but [Plain].
type Stats struct {
	Checks map[Origin]map[Status]uint64
	// BestEfforts counts those of the [Unavailable] checks that allowed best effort.
	BestEfforts map[Origin]uint64
	// Rollbacks counts signed updates that were refused for their serial.
	Rollbacks uint64
	// StateErrors counts failures to read or write the state directory.
	StateErrors uint64

	Redis       RedisState
	RedisErrors uint64

	Reach Reach
}

// Reach shows whether this machine gets through to publishers at all.
type Reach struct {
	// LastAnswer is when any publisher last gave an HTTP reply, or zero.
	LastAnswer time.Time
	// UnreachableSites is how many different sites have failed to give one since then, up to 100.
	UnreachableSites int
	// LastFailure is the latest cause of that. It has no name in it.
	LastFailure string
}

// RedisState is how a [Checker] stands with its shared store.
type RedisState string

// The states.
const (
	RedisOff        RedisState = "off"
	RedisDown       RedisState = "down"
	RedisCatchingUp RedisState = "catching-up" // it answers, but may lack records
	RedisUp         RedisState = "up"
)

type counters struct {
	checks      [originCount][len(bySeverity)]atomic.Uint64
	bestEfforts [originCount]atomic.Uint64
	rollbacks   atomic.Uint64
}

func (c *counters) count(origin Origin, result Result) {
	if !origin.isKnown() {
		return
	}
	c.checks[origin][slices.Index(bySeverity[:], result.Status)].Add(1)
	if result.BestEffort {
		c.bestEfforts[origin].Add(1)
	}
}

// Stats does not wait for the disk or the network.
func (c *Checker) Stats() Stats {
	stats := Stats{
		Checks: map[Origin]map[Status]uint64{}, BestEfforts: map[Origin]uint64{},
		Rollbacks: c.counters.rollbacks.Load(), StateErrors: c.store.Faults(),
	}
	for origin := range Origin(originCount) {
		stats.Checks[origin], stats.BestEfforts[origin] = map[Status]uint64{}, c.counters.bestEfforts[origin].Load()
		for i, status := range bySeverity {
			stats.Checks[origin][status] = c.counters.checks[origin][i].Load()
		}
	}
	stats.Redis, stats.RedisErrors = c.redisState()
	stats.Reach.LastAnswer, stats.Reach.UnreachableSites, stats.Reach.LastFailure = c.publishers.Reach()
	return stats
}

func (c *Checker) redisState() (_ RedisState, faults uint64) {
	if c.fleet == nil {
		return RedisOff, 0
	}
	health := c.fleet.Health()
	switch {
	case health.Down:
		return RedisDown, health.Faults
	case health.CatchingUp:
		return RedisCatchingUp, health.Faults
	}
	return RedisUp, health.Faults
}
