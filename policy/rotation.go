package policy

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/strongname/strongname/udf/locator"
)

// DefaultRefresh is how often an authority's rules are fetched again while its names are in use.
const DefaultRefresh = time.Minute

// Generation rises whenever this Checker sees an authority's rules change. What
// was derived from a result with [Result.Recheck] set is stale once it differs
// from its value before that check.
func (c *Checker) Generation() uint64 { return c.generation.Load() }

// follow finds the rules that an authority has in force. They are nil if there are none.
func (c *Checker) follow(ctx context.Context, origin Origin, finding *Finding, held holding, plain string) (*Document, error) {
	stored, _, err := c.storedRules(ctx, origin, held.document)
	if err != nil || c.offline {
		return stored, err
	}
	patience := c.fetcher.limiters[origin].allowance.refreshWait
	inForce := stored != nil && stored.covers(plain) && c.now().Before(stored.notAfter)
	waiting, cancel := ctx, context.CancelFunc(func() {})
	if inForce {
		waiting, cancel = context.WithTimeout(ctx, patience)
	}
	defer cancel()
	ended, err := c.fetcher.refresh(waiting, origin, locus{held.domain, finding.Fingerprint, true}, held.document, inForce)
	if err == nil {
		finding.Steps, err = append(finding.Steps, ended.steps...), ended.err
	} else if inForce {
		return stored, nil // the fetch goes on without us
	}
	current, _, storeErr := c.storedRules(ctx, origin, held.document)
	if current == nil {
		return nil, errors.Join(storeErr, explainRefresh(err))
	}
	if err != nil {
		finding.Warning = Finding{}.with("", fmt.Errorf("the rules of serial %d stay in force: %w", current.revision.serial, explainRefresh(err))).Reason
	}
	return current, nil
}

func explainRefresh(err error) error {
	if errors.Is(err, locator.ErrNotFound) {
		return errors.New("no current rules are published")
	}
	return err
}

// storedRules returns the highest revision seen, and its rules if they can be
// read. The directory is listed every time, since other processes learn too.
func (c *Checker) storedRules(ctx context.Context, origin Origin, authority *Document) (*Document, revision, error) {
	highest, err := c.store.highestRevision(authority.digest)
	if err != nil {
		c.log.Error("cannot read the state directory", "error", err)
		return nil, highest, errors.New("the state directory cannot be read")
	}
	var known *Document
	for _, m := range c.memory {
		if held, ok := m.find([]string{rulesDir}, authority.digest); ok && held.document.revision.fileName() >= highest.fileName() {
			known, highest = held.document, held.document.revision
		}
	}
	if known == nil && highest != (revision{}) {
		stopLoading, err := c.fetcher.limiters[origin].startLoading(ctx)
		if err != nil {
			return nil, highest, err
		}
		known = c.store.loadRules(authority, highest)
		stopLoading()
	}
	if known != nil {
		c.keepRules(origin, known)
	}
	return known, highest, nil
}

// keepRules makes rules an origin's own, so that no other's eviction lowers its serial.
func (c *Checker) keepRules(origin Origin, current *Document) {
	before, had := c.memory[origin].find([]string{rulesDir}, current.digest)
	changed := !had || before.document.revision != current.revision
	if !changed && !before.unsaved {
		return
	}
	err := c.store.saveRules(origin, current)
	if err != nil {
		c.log.Error("cannot record an authority's serial in the state directory", "error", err)
	}
	c.memory[origin].add(holding{document: current, domain: rulesDir, unsaved: err != nil})
	if changed {
		c.generation.Add(1)
	}
}

// adopt puts an update's rules in force, unless they are out of date or a rollback.
func (c *Checker) adopt(ctx context.Context, origin Origin, next *Document) error {
	if !c.now().Before(next.notAfter) {
		return fmt.Errorf("the published rules expired at %s", timestamp(next.notAfter))
	}
	c.adopting.Lock()
	defer c.adopting.Unlock()
	_, highest, err := c.storedRules(ctx, origin, next)
	if err != nil {
		return err
	}
	if err := next.revision.mayFollow(highest); err != nil {
		return err
	}
	if next.revision != highest {
		c.log.Info("new rules are in force", "authority", next.digest.String(), "serial", next.revision.serial)
	}
	c.keepRules(origin, next)
	return nil
}
