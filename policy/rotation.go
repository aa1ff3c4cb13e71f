package policy

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/strongname/strongname/internal/dnsname"
	"github.com/strongname/strongname/udf"
	"github.com/strongname/strongname/udf/locator"
	"github.com/strongname/strongname/udf/name"
)

// DefaultRefresh is how often an authority's rules are fetched again while its names are in use.
const DefaultRefresh = time.Minute

// Generation rises whenever this Checker sees an authority's rules change. What
// was derived from a result with [Result.Recheck] set is stale once it differs
// from its value before that check.
func (c *Checker) Generation() uint64 { return c.generation.Load() }

// follow finds the rules that an authority has in force. They are nil if there are none.
func (c *Checker) follow(ctx context.Context, origin Origin, finding *Finding, held holding, n name.Name) (*Document, error) {
	stored, _, err := c.storedRules(ctx, origin, held.document)
	if err != nil || c.offline {
		return stored, err
	}
	inForce := stored != nil && stored.covers(n.Plain()) && c.now().Before(stored.notAfter)
	waiting, cancel := ctx, context.CancelFunc(func() {})
	if inForce {
		waiting, cancel = context.WithTimeout(ctx, c.fetcher.limiters[origin].allowance.refreshWait)
	}
	defer cancel()
	steps, err := c.refreshAt(waiting, origin, publishers(held.domain, n, stored, inForce), finding.Fingerprint, held.document, inForce)
	finding.Steps = append(finding.Steps, steps...)
	current, _, storeErr := c.storedRules(ctx, origin, held.document)
	if current == nil || storeErr != nil {
		return nil, errors.Join(storeErr, explainRefresh(err))
	}
	if err != nil {
		finding.Warning = Finding{}.with("", fmt.Errorf("the rules of serial %d stay in force: %w", current.revision.serial, explainRefresh(err))).Reason
	}
	return current, nil
}

// publishers returns the domains to ask for rules. The one that served the
// authority is not enough: anyone who has a subdomain can serve that, and then
// keep back its updates.
func publishers(servedBy string, n name.Name, stored *Document, inForce bool) (domains []string) {
	for _, domain := range n.Ancestry() {
		if !inForce || dnsname.Within(servedBy, domain) || slices.Contains(stored.domains, domain) {
			domains = append(domains, domain)
		}
	}
	if domains = domains[max(0, len(domains)-maxSearchDomains):]; !slices.Contains(domains, servedBy) {
		domains = append(domains, servedBy)
	}
	return domains
}

// refreshAt asks every domain at once. Its error is a refusal of what one
// published, or else why none had rules. With rules in force, fetches that
// outlast ctx go on without us and are no error.
func (c *Checker) refreshAt(ctx context.Context, origin Origin, domains []string, fingerprint udf.UDF, authority *Document, inForce bool) ([]locator.Step, error) {
	ctx, stopWaiting := context.WithCancel(ctx)
	defer stopWaiting()
	steps, errs := make([][]locator.Step, len(domains)), make([]error, len(domains))
	var asking sync.WaitGroup
	for i, domain := range domains {
		asking.Go(func() {
			ended, err := c.fetcher.refresh(ctx, origin, locus{domain, fingerprint, true}, authority, inForce)
			switch {
			case err == nil:
				if steps[i], errs[i] = ended.steps, ended.err; ended.err == nil && !inForce && origin != OriginOperator {
					stopWaiting() // a dead subdomain must not hold up a client
				}
			case !inForce:
				errs[i] = err
			}
		})
	}
	asking.Wait()
	for _, err := range errs {
		if err != nil && !errors.Is(err, locator.ErrNotFound) && !errors.Is(err, context.Canceled) {
			return slices.Concat(steps...), err
		}
	}
	if slices.Contains(errs, nil) {
		return slices.Concat(steps...), nil
	}
	return slices.Concat(steps...), errs[0]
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
	highest, err := c.store.highestRevision(authority)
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
		err = c.keepRules(origin, known)
	}
	return known, highest, err
}

// keepRules fails until the serial is on disk, since a restart would otherwise allow older rules.
func (c *Checker) keepRules(origin Origin, current *Document) error {
	before, had := c.memory[origin].find([]string{rulesDir}, current.digest)
	changed := !had || before.document.revision != current.revision
	if !changed && !before.unsaved {
		return nil
	}
	err := c.store.saveRules(origin, current)
	c.memory[origin].add(holding{document: current, domain: rulesDir, unsaved: err != nil})
	if changed {
		c.generation.Add(1)
	}
	if err == nil {
		return nil
	}
	if changed {
		c.log.Error("cannot record an authority's serial in the state directory", "error", err)
	}
	return errNotRecorded
}

// adopt puts an update's rules in force, unless they are out of date or a rollback.
func (c *Checker) adopt(ctx context.Context, origin Origin, next *Document) error {
	if !c.now().Before(next.notAfter) {
		return fmt.Errorf("the published rules expired at %s", timestamp(next.notAfter))
	}
	c.adopting.Lock()
	defer c.adopting.Unlock()
	_, highest, err := c.storedRules(ctx, origin, next)
	if err != nil && !errors.Is(err, errNotRecorded) {
		return err
	}
	if err := next.revision.mayFollow(highest); err != nil {
		return err
	}
	if next.revision != highest {
		c.log.Info("new rules are in force", "authority", next.digest.String(), "serial", next.revision.serial)
	}
	return c.keepRules(origin, next)
}
