package fleet

import (
	"slices"
	"strconv"

	"github.com/strongname/strongname/internal/dnsname"
	"github.com/strongname/strongname/policy/internal/store"
)

// offerBatch is few enough records that no run of the script holds up other nodes.
const offerBatch = 256

// catchUp offers Redis the whole state directory. Every sighting and serial goes
// before any content, which matters less and takes longer. It stops at a failure
// of Redis, since another catching up follows that.
func (f *Fleet) catchUp() {
	f.offering.Lock()
	defer f.offering.Unlock()
	inventory, unreadable := f.store.TakeInventory()
	err := f.offerRecords(&inventory)
	f.report(recordsOffered{})
	if err == nil {
		_ = f.supplyContent(inventory)
	}
	f.report(caughtUp{directoryUnreadable: unreadable != nil})
}

// offerRecords leaves in the inventory what Redis wants the content of.
func (f *Fleet) offerRecords(inventory *store.Inventory) (err error) {
	for _, shelf := range f.mostTrustedFirst() {
		inventory.Rules[shelf], err = offer(f, shelf, inventory.Rules[shelf], rulesOffer)
		if err != nil {
			return err
		}
		inventory.Documents[shelf], err = offer(f, shelf, inventory.Documents[shelf], documentOffer)
		if err != nil {
			return err
		}
	}
	if inventory.Evicted != nil {
		_, err = f.run("merge", store.Allowance{}, 0, string(inventory.Evicted))
	}
	return err
}

func (f *Fleet) mostTrustedFirst() []*store.Shelf {
	return slices.SortedFunc(slices.Values(f.store.Shelves()), func(a, b *store.Shelf) int {
		return slices.Index(origins, a.Origin) - slices.Index(origins, b.Origin)
	})
}

func rulesOffer(r store.Update) []string {
	return []string{r.ChargedTo(), "", r.Authority, r.Revision.String(), strconv.FormatInt(r.Size, 10)}
}

func documentOffer(e store.Entry) []string {
	return []string{dnsname.Registrable(e.Domain), sighting(e.Domain, e.Digest), contentName(e.Domain, e.Digest), "", strconv.FormatInt(e.Size, 10)}
}

// offer adds records, and returns those whose content Redis lacks and has room for.
func offer[Record any](f *Fleet, shelf *store.Shelf, records []Record, describe func(Record) []string) (wanted []Record, _ error) {
	for batch := range slices.Chunk(records, offerBatch) {
		var args []string
		for _, record := range batch {
			args = append(args, describe(record)...)
		}
		r, err := f.run("offer", shelf.Allowance, len(batch), args...)
		if err != nil {
			return nil, err
		}
		for i, record := range batch {
			if r.values[i] != "" {
				wanted = append(wanted, record)
			}
		}
	}
	return wanted, nil
}

// supplyContent does not check what it sends, since whoever takes it does.
func (f *Fleet) supplyContent(wanted store.Inventory) error {
	for _, shelf := range f.mostTrustedFirst() {
		for _, stored := range wanted.Rules[shelf] {
			rules := Authority{stored.ChargedTo(), stored.Authority, stored.Revision, f.store.Read(stored.Path)}
			if _, err := f.run("raise", shelf.Allowance, 3, rules.args(rules.Update)...); err != nil {
				return err
			}
		}
		for _, entry := range wanted.Documents[shelf] {
			document := f.store.Read(entry.Path)
			if len(document) == 0 {
				continue
			}
			if _, err := f.run("add", shelf.Allowance, 0, addArgs(entry.Domain, entry.Digest, document)...); err != nil {
				return err
			}
		}
	}
	return nil
}
