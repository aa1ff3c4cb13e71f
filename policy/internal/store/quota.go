package store

import (
	"cmp"
	"maps"
	"slices"
	"sync"
	"time"
)

// A Quota is an amount of disk. As a limit, a field that is zero is none.
type Quota struct{ Files, Bytes int64 }

func (q Quota) plus(other Quota) Quota  { return Quota{q.Files + other.Files, q.Bytes + other.Bytes} }
func (q Quota) minus(other Quota) Quota { return Quota{q.Files - other.Files, q.Bytes - other.Bytes} }

// partOf returns how much of a limit q takes, by whichever it takes more of.
func (q Quota) partOf(limit Quota) (part float64) {
	if limit.Files > 0 {
		part = float64(q.Files) / float64(limit.Files)
	}
	if limit.Bytes > 0 {
		part = max(part, float64(q.Bytes)/float64(limit.Bytes))
	}
	return part
}

// A charge is what one document or authority takes of a shelf.
type charge struct {
	path, site string
	size       Quota
	saved      time.Time
}

func sum(charges []charge) (total Quota) {
	for _, c := range charges {
		total = total.plus(c.size)
	}
	return total
}

// An index has a shelf's charges, so that a write need not list the shelf. Its
// methods need mu.
type index struct {
	mu sync.Mutex
	// bySite is nil until the shelf has been listed.
	bySite map[string][]charge
	total  Quota
	listed time.Time
}

// load lists the shelf the first time, and whenever it seems full, since other
// processes add and remove files too.
func (x *index) load(added charge, limit Quota, list func() ([]charge, error)) error {
	if x.bySite != nil && x.total.plus(added.size).partOf(limit) <= 1 {
		return nil
	}
	charges, err := list()
	if err != nil {
		return err
	}
	x.bySite, x.total, x.listed = map[string][]charge{}, sum(charges), time.Now()
	for _, c := range charges {
		x.bySite[c.site] = append(x.bySite[c.site], c)
	}
	return nil
}

func (x *index) put(c charge) {
	x.remove(c)
	x.bySite[c.site], x.total = append(x.bySite[c.site], c), x.total.plus(c.size)
}

func (x *index) remove(c charge) {
	charges := x.bySite[c.site]
	i := slices.IndexFunc(charges, func(other charge) bool { return other.path == c.path })
	if i < 0 {
		return
	}
	x.total = x.total.minus(charges[i].size)
	x.bySite[c.site] = slices.Delete(charges, i, i+1)
	if len(x.bySite[c.site]) == 0 {
		delete(x.bySite, c.site)
	}
}

// takeSurplus removes and returns what must go for one more charge to fit its
// site's share, and then the whole limit.
func (x *index) takeSurplus(added charge, limit Quota, shares int64) []charge {
	x.remove(added) // which it replaces
	share := Quota{limit.Files / shares, limit.Bytes / shares}
	taken := x.takeFrom(slices.Clone(x.bySite[added.site]), added.size, share)
	if x.total.plus(added.size).partOf(limit) > 1 {
		taken = append(taken, x.takeFrom(slices.Concat(slices.Collect(maps.Values(x.bySite))...), added.size, limit)...)
	}
	return taken
}

// takeFrom frees a quarter of a limit that is exceeded, so that evictions are
// rare. The sites that use most lose their oldest, so a flood displaces itself first.
func (x *index) takeFrom(charges []charge, added, limit Quota) (taken []charge) {
	used := sum(charges).plus(added)
	if used.partOf(limit) <= 1 {
		return nil
	}
	slices.SortFunc(charges, func(a, b charge) int { return b.saved.Compare(a.saved) })
	// A charge's depth is what its site uses with it and the newer ones.
	usedBySite, depth := map[string]Quota{}, map[string]float64{}
	for _, c := range charges {
		usedBySite[c.site] = usedBySite[c.site].plus(c.size)
		depth[c.path] = usedBySite[c.site].partOf(limit)
	}
	slices.SortFunc(charges, func(a, b charge) int {
		return cmp.Or(cmp.Compare(depth[b.path], depth[a.path]), a.saved.Compare(b.saved))
	})
	for _, c := range charges {
		if used.partOf(limit) <= 0.75 {
			break
		}
		if c.size.partOf(limit) == 0 { // an emptied file, whose going would free nothing
			continue
		}
		x.remove(c)
		used, taken = used.minus(c.size), append(taken, c)
	}
	return taken
}
