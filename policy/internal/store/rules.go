package store

import (
	"cmp"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"path"
	"slices"
	"strings"
	"time"
)

const (
	rulesDir   = ".rules"
	sitePrefix = "site-"
	// relistAfter keeps a shelf that is full from being listed at every check.
	relistAfter = time.Minute
)

// ErrNotRecorded stands for a cause that has been logged.
var ErrNotRecorded = errors.New("the state directory cannot record the serial of the authority's rules")

// An Update is the name of an authority's update on one shelf.
type Update struct {
	Path      string
	Authority string
	Revision  Revision
	// Site is empty on a shelf with no quota, and where an earlier release wrote it.
	Site  string
	Size  int64
	Saved time.Time
}

func (sh *Shelf) rulesPath(authority string) string { return path.Join(sh.path, rulesDir, authority) }

// highest returns the zero revision if the shelf has none.
func (sh *Shelf) highest(authority string) (Update, error) {
	dir, rules := sh.rulesPath(authority), Update{Authority: authority}
	files, err := sh.store.dir.List(dir)
	for _, file := range files { // which are sorted
		if site, ok := strings.CutPrefix(file.Name(), sitePrefix); ok {
			rules.Site = site
		} else if revision, ok := ParseRevision(file.Name()); ok {
			rules.Path, rules.Revision = path.Join(dir, file.Name()), revision
		}
	}
	return rules, err
}

// Highest returns the highest revision on any shelf, or the zero one, and the
// paths at which its update may be. It lists the directory every time, since
// other processes learn too.
func (s *Store) Highest(authority string) (highest Revision, paths []string, _ error) {
	for _, shelf := range s.shelves {
		rules, err := shelf.highest(authority)
		switch {
		case err != nil:
			return Revision{}, nil, s.logUnreadable(err)
		case rules.Revision.String() > highest.String():
			highest, paths = rules.Revision, []string{rules.Path}
		case rules.Revision == highest && !highest.IsZero():
			paths = append(paths, rules.Path)
		}
	}
	return highest, paths, nil
}

// listRules returns the highest revision of each authority on the shelf.
func (sh *Shelf) listRules() (all []Update, _ error) {
	authorities, err := sh.store.dir.List(path.Join(sh.path, rulesDir))
	for _, authority := range authorities {
		rules, _ := sh.highest(authority.Name()) // each check of that authority fails for it
		if info, err := sh.store.dir.Stat(rules.Path); err == nil {
			rules.Size, rules.Saved = info.Size(), info.ModTime()
			all = append(all, rules)
		}
	}
	return all, err
}

// SaveRules records an authority's serial, with its update if there is room, and
// charges that to a site. Only a stranger's shelf ever gives a serial up; any
// other takes no new authority once it is full.
func (sh *Shelf) SaveRules(site, authority string, revision Revision, update []byte) error {
	rules := Update{path.Join(sh.rulesPath(authority), revision.String()), authority, revision, site, int64(len(update)), time.Now()}
	if sh.store.holds(rules.Path, update) {
		return nil
	}
	err := sh.saveRules(rules, update)
	if err != nil && !sh.store.isKeptForGood(authority, revision) {
		sh.store.logFault(slog.LevelError, "cannot record an authority's serial in the state directory", err)
		return ErrNotRecorded
	}
	return nil
}

func (sh *Shelf) saveRules(rules Update, update []byte) error {
	sh.rules.mu.Lock()
	defer sh.rules.mu.Unlock()
	before, err := sh.highest(rules.Authority)
	if err != nil {
		return err
	}
	if before.Revision.IsAbove(rules.Revision) { // it came since the caller looked
		return nil
	}
	if sh.Rules != (Quota{}) {
		rules.Site = cmp.Or(before.Site, rules.Site)
		if err := sh.makeRoomForRules(rules); err != nil {
			return err
		}
	}
	err = sh.store.dir.Replace(rules.Path, update)
	if err != nil {
		err = sh.store.touch(rules.Path)
	}
	if err != nil {
		return err
	}
	if err := sh.tidyRules(rules, before); err != nil {
		sh.store.logFault(slog.LevelWarn, "cannot tidy an authority's directory", err)
	}
	return nil
}

// tidyRules names the site, and removes older revisions.
func (sh *Shelf) tidyRules(rules, before Update) error {
	dir := sh.rulesPath(rules.Authority)
	files, err := sh.store.dir.List(dir)
	for _, file := range files {
		if file.Name() < rules.Revision.String() {
			err = errors.Join(err, ignoreMissing(sh.store.dir.Remove(path.Join(dir, file.Name()))))
		}
	}
	if before.Site == "" && sh.Rules != (Quota{}) {
		err = errors.Join(err, sh.store.touch(path.Join(dir, sitePrefix+rules.Site)))
	}
	return err
}

// isKeptForGood reports whether a shelf that evicts no serial has this revision or a higher one.
func (s *Store) isKeptForGood(authority string, revision Revision) bool {
	return slices.ContainsFunc(s.shelves, func(shelf *Shelf) bool {
		rules, _ := shelf.highest(authority) // then it has none that we can rely on
		return !shelf.Stranger && !rules.Revision.IsZero() && !revision.IsAbove(rules.Revision)
	})
}

func (sh *Shelf) makeRoomForRules(rules Update) error {
	added, limit := sh.chargeFor(rules), sh.Rules
	if !sh.Stranger {
		limit.Files = 0 // see checkAuthorityLimit
	}
	if err := sh.rules.load(added, limit, sh.rulesCharges); err != nil {
		return err
	}
	if err := sh.checkAuthorityLimit(rules); err != nil {
		if time.Since(sh.rules.listed) > relistAfter {
			sh.rules.bySite = nil // another process may have forgotten some
		}
		return err
	}
	for _, surplus := range sh.rules.takeSurplus(added, limit, sh.Shares) {
		if err := sh.evictRules(surplus); err != nil {
			sh.rules.bySite = nil // they may still be there
			return err
		}
	}
	sh.rules.put(added)
	return nil
}

// checkAuthorityLimit lets in any authority that this shelf or the operator already has.
func (sh *Shelf) checkAuthorityLimit(rules Update) error {
	share := sh.Rules.Files / sh.Shares
	hasRoom := sh.rules.total.Files < sh.Rules.Files && int64(len(sh.rules.bySite[rules.Site])) < share
	if sh.Stranger || hasRoom || sh.store.isKeptForGood(rules.Authority, Revision{}) {
		return nil
	}
	return fmt.Errorf("%s has reached its limit of %d authorities, or of %d for one site", path.Join(sh.path, rulesDir), sh.Rules.Files, share)
}

// evictRules removes a stranger's authority whole. Any other keeps its serial, as an empty file.
func (sh *Shelf) evictRules(surplus charge) error {
	if sh.Stranger {
		return sh.store.dir.RemoveAll(surplus.path)
	}
	surplus.size.Bytes = 0
	sh.rules.put(surplus)
	rules, err := sh.highest(path.Base(surplus.path))
	if err != nil || rules.Revision.IsZero() {
		return err
	}
	return sh.store.dir.Update(rules.Path, func(file *os.File) error { return file.Truncate(0) })
}

func (sh *Shelf) rulesCharges() (charges []charge, _ error) {
	all, err := sh.listRules()
	for _, rules := range all {
		charges = append(charges, sh.chargeFor(rules))
	}
	return charges, err
}

func (sh *Shelf) chargeFor(rules Update) charge {
	c := charge{sh.rulesPath(rules.Authority), rules.ChargedTo(), Quota{1, rules.Size}, rules.Saved}
	// The first release let incoming mail fill outgoing mail's shelf, and named no site.
	if rules.Site == "" && !sh.Stranger {
		c.size.Files = 0
	}
	return c
}

// ChargedTo returns the site. An authority that has none counts as a site of its own.
func (r Update) ChargedTo() string { return cmp.Or(r.Site, r.Authority) }

// RemoveRules deletes the serial of each authority that begins with prefix, and counts them.
func (s *Store) RemoveRules(prefix string) (removed int, _ error) {
	for _, shelf := range s.shelves {
		authorities, err := s.dir.List(path.Join(shelf.path, rulesDir))
		if err != nil {
			return 0, err
		}
		for _, authority := range authorities {
			if !strings.HasPrefix(authority.Name(), prefix) {
				continue
			}
			if err := s.dir.RemoveAll(shelf.rulesPath(authority.Name())); err != nil {
				return 0, err
			}
			removed++
		}
	}
	return removed, nil
}
