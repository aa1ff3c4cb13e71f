package policy

import (
	"context"
	"errors"
	"fmt"
	"log/slog"

	"github.com/strongname/strongname/policy/internal/fleet"
	"github.com/strongname/strongname/policy/internal/store"
)

// loadRules returns the highest revision that any origin has seen, and its rules if they can be read.
func (o *originChecker) loadRules(ctx context.Context, authority *Document) (known *Document, _ store.Revision, _ error) {
	highest, paths, err := o.store.Highest(authority.authorityID)
	if err != nil {
		return nil, highest, err
	}
	for _, other := range o.origins {
		k, ok := other.memory.Peek(memoryKey{rulesOf: authority.digest})
		if ok && k.document.revision.String() >= highest.String() {
			known, highest = k.document, k.document.revision
		}
	}
	if known != nil || highest.IsZero() {
		return known, highest, nil
	}
	stopLoading, err := o.startLoading(ctx)
	if err != nil {
		return nil, highest, err
	}
	defer stopLoading()
	return o.openStoredRules(authority, highest, paths), highest, nil
}

// openStoredRules returns nil unless an update still has its signatures and its
// name, and sets aside those that have not.
func (c *Checker) openStoredRules(authority *Document, revision store.Revision, paths []string) *Document {
	for _, path := range paths {
		update := c.store.Read(path)
		if rules, err := authority.WithUpdate(update); err == nil && rules.revision == revision {
			return rules
		}
		c.store.SetAside(path, update)
	}
	return nil
}

// keepRules makes rules this origin's own. It fails until their serial is on
// disk, since a restart would otherwise allow older ones.
func (o *originChecker) keepRules(rules kept) error {
	key, revision := memoryKey{rulesOf: rules.document.digest}, rules.document.revision
	before, had := o.memory.Get(key)
	isSame := had && before.document.revision == revision
	if isSame && !before.unsaved {
		return nil
	}
	err := o.shelf.SaveRules(rules.site(), rules.document.authorityID, revision, rules.document.update)
	rules.unsaved = err != nil
	if !had || !before.document.revision.IsAbove(revision) {
		o.remember(key, rules)
	}
	if !isSame {
		o.generation.Add(1)
	}
	return err
}

func (o *originChecker) loadAndKeepRules(ctx context.Context, authority kept) (*Document, store.Revision, error) {
	known, highest, err := o.loadRules(ctx, authority.document)
	if known != nil {
		err = o.keepRules(kept{document: known, servedBy: authority.servedBy})
	}
	return known, highest, err
}

// syncWithFleet brings this node and the fleet to the higher of their serials. It
// returns the rules that we have then, if any. If the fleet has a higher revision
// and not its rules, that is a floor beneath which none may be used.
func (o *originChecker) syncWithFleet(ctx context.Context, authority kept) (known *Document, floor store.Revision, _ error) {
	known, ours, err := o.loadAndKeepRules(ctx, authority)
	if err != nil {
		return nil, floor, err
	}
	theirs, err := o.askFleet(ctx, authority, known, ours)
	if err != nil {
		return nil, floor, err
	}
	if theirs.Highest.IsAbove(ours) {
		floor = theirs.Highest
		if err := o.adoptFromFleet(ctx, authority, theirs); err != nil {
			return nil, floor, err
		}
		known, ours, err = o.loadAndKeepRules(ctx, authority)
	}
	if floor.IsAbove(ours) {
		o.floors.Add(authority.document.authorityID, floor)
	} else if theirs.Uncertain == nil {
		o.dropFloors(authority.document.authorityID)
	}
	return known, floor, err
}

// askFleet tells the fleet our revision, and returns its own. Without a sure answer,
// the last floor stands, and only an authority that has rules in date may go on:
// whatever other nodes know, those or newer ones are no worse than what we would use.
func (o *originChecker) askFleet(ctx context.Context, authority kept, known *Document, ours store.Revision) (fleet.Claim, error) {
	rules := fleet.Authority{Site: authority.site(), ID: authority.document.authorityID, Revision: ours}
	if known != nil {
		rules.Update = known.update
	}
	theirs, err := o.redis.Exchange(ctx, rules)
	switch {
	case err != nil || theirs.Uncertain == nil:
		return theirs, err
	case !o.isInDate(known):
		return theirs, theirs.Uncertain
	}
	for _, other := range o.origins {
		if floor, _ := other.floors.Peek(rules.ID); floor.IsAbove(theirs.Highest) {
			theirs.Highest, theirs.Update = floor, nil
		}
	}
	return theirs, nil
}

func (c *Checker) dropFloors(authority string) {
	for _, o := range c.origins {
		o.floors.Remove(authority)
	}
}

// adoptFromFleet does nothing unless the claim has the rules of its revision,
// signed. They count even if they have expired, since they rule out older ones.
func (o *originChecker) adoptFromFleet(ctx context.Context, authority kept, theirs fleet.Claim) error {
	stopLoading, err := o.startLoading(ctx)
	if err != nil {
		return err
	}
	newer, _ := authority.document.WithUpdate(theirs.Update) // the publisher is asked then
	stopLoading()
	if newer == nil || newer.revision != theirs.Highest {
		return nil
	}
	err = o.install(ctx, kept{document: newer, servedBy: authority.servedBy})
	if errors.Is(err, store.ErrRollback) { // another check has stored still newer rules
		return nil
	}
	return err
}

// adopt puts published rules in force, here and in the fleet, or returns a refusal.
func (o *originChecker) adopt(ctx context.Context, next kept) error {
	known, ours, err := o.loadRules(ctx, next.document)
	if err != nil {
		return err
	}
	if err := o.checkSuccessor(next.document, ours); err != nil {
		return refusal{err}
	}
	theirs, err := o.askFleet(ctx, next, known, ours)
	if err := next.document.revision.MayFollow(theirs.Highest); err != nil {
		return refusal{err}
	}
	if err != nil {
		return err
	}
	if err := o.install(ctx, next); err != nil {
		return err
	}
	if next.document.revision != theirs.Highest {
		o.redis.Raise(fleet.Authority{Site: next.site(), ID: next.document.authorityID, Revision: next.document.revision, Update: next.document.update})
	}
	return nil
}

// install stores signed rules, unless this node has seen a later serial.
func (o *originChecker) install(ctx context.Context, next kept) error {
	o.adopting.Lock()
	defer o.adopting.Unlock()
	known, highest, err := o.loadRules(ctx, next.document)
	if err != nil {
		return err
	}
	revision := next.document.revision
	if err := revision.MayFollow(highest); err != nil {
		return refusal{err}
	}
	if known == nil || known.revision != revision {
		o.logNaming(slog.String("authority", next.document.digest.String()), slog.Uint64("serial", revision.Serial)).Info("new rules are in force")
	}
	return o.keepRules(next)
}

func (c *Checker) checkSuccessor(next *Document, highest store.Revision) error {
	if !c.isInDate(next) {
		return fmt.Errorf("the published rules expired at %s", timestamp(next.notAfter))
	}
	return next.revision.MayFollow(highest)
}

func (c *Checker) isInDate(rules *Document) bool {
	return rules != nil && c.now().Before(rules.notAfter)
}
