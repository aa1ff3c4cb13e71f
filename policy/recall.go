package policy

import (
	"context"
	"errors"

	"github.com/strongname/strongname/udf"
)

// recall looks in memory and then in the state directory. If neither has the
// document, the holding is empty.
func (c *Checker) recall(ctx context.Context, origin Origin, domains []string, fingerprint udf.UDF) (holding, Source, error) {
	if held, ok := c.memory[origin].find(domains, fingerprint); ok {
		if held.unsaved {
			held = c.keep(origin, held)
		}
		return held, FromMemory, nil
	}
	// Whatever keeps us from listing it, the next step is to fetch it.
	entries, _ := c.store.entries(domains, fingerprint)
	if len(entries) == 0 {
		return holding{}, "", nil
	}
	stopLoading, err := c.fetcher.limiters[origin].startLoading(ctx)
	if err != nil {
		return holding{}, "", err
	}
	defer stopLoading()
	if held, ok := c.memory[origin].find(domains, fingerprint); ok {
		return held, FromMemory, nil // loaded while we waited
	}
	if held, ok := c.store.load(entries); ok {
		return c.keep(origin, held), FromState, nil
	}
	return holding{}, "", nil
}

// keep puts a document into an origin's part of the state directory and memory.
func (c *Checker) keep(origin Origin, held holding) holding {
	err := c.store.save(origin, held)
	if held.unsaved = err != nil; held.unsaved {
		c.log.Error("cannot record a policy in the state directory", "domain", held.domain, "error", err)
	}
	c.memory[origin].add(held)
	return held
}

var errSeenBefore = errors.New("it has been seen before, so there is no best effort")

func (c *Checker) confirmNeverSeen(domains []string, fingerprint udf.UDF) error {
	for _, m := range c.memory {
		if _, ok := m.find(domains, fingerprint); ok {
			return errSeenBefore
		}
	}
	seen, err := c.store.hasSeen(domains, fingerprint)
	if err != nil {
		c.log.Error("cannot read the state directory", "error", err)
		return errors.New("the state directory cannot be read")
	}
	if seen {
		return errSeenBefore
	}
	return nil
}
