package fleet

import (
	"errors"
	"slices"
	"strconv"

	"github.com/strongname/strongname/internal/dnsname"
	"github.com/strongname/strongname/policy/internal/store"
)

// offerBatch is few enough records that no run of the script holds up other nodes.
const offerBatch = 256

// catchUp offers Redis the whole state directory, the most trusted origin first.
// Every sighting and serial goes before any content, which matters less and takes
// longer. A failure of Redis just ends it, since another catching up follows that.
func (f *Fleet) catchUp() {
	f.offering.Lock()
	defer f.offering.Unlock()
	shelves := slices.SortedFunc(slices.Values(f.store.Shelves()), func(a, b *store.Shelf) int {
		return slices.Index(origins, a.Origin) - slices.Index(origins, b.Origin)
	})
	wanted, unreadable := f.offerRecords(shelves)
	f.report(recordsOffered{})
	for i, inventory := range wanted {
		f.supplyContent(shelves[i], inventory)
	}
	f.report(caughtUp{directoryUnreadable: unreadable != nil})
}

// offerRecords returns, for each shelf, what Redis wants the content of. It goes
// on past a shelf that cannot be read, and stops if Redis fails.
func (f *Fleet) offerRecords(shelves []*store.Shelf) (wanted []store.Inventory, unreadable error) {
	evicted, unreadable := f.store.EvictedBits()
	if evicted != nil {
		_, _ = f.run("merge", store.Allowance{}, 0, string(evicted)) // if it fails, so does what follows
	}
	for _, shelf := range shelves {
		all, err := shelf.TakeInventory()
		unreadable = errors.Join(unreadable, err)
		rules, rulesErr := offer(f, shelf, all.Rules, rulesOffer)
		documents, documentsErr := offer(f, shelf, all.Documents, documentOffer)
		if rulesErr != nil || documentsErr != nil {
			return nil, unreadable
		}
		wanted = append(wanted, store.Inventory{Documents: documents, Rules: rules})
	}
	return wanted, unreadable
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
func (f *Fleet) supplyContent(shelf *store.Shelf, wanted store.Inventory) {
	isOvertaken := func() bool { // by the need to offer records again
		s := f.state()
		return s.down || s.behind
	}
	for _, stored := range wanted.Rules {
		if isOvertaken() {
			return
		}
		rules := Authority{stored.ChargedTo(), stored.Authority, stored.Revision, f.store.Read(stored.Path)}
		_, _ = f.run("raise", shelf.Allowance, 3, rules.args(rules.Update)...)
	}
	for _, entry := range wanted.Documents {
		if isOvertaken() {
			return
		}
		if document := f.store.Read(entry.Path); len(document) > 0 {
			_, _ = f.run("add", shelf.Allowance, 0, addArgs(entry.Domain, entry.Digest, document)...)
		}
	}
}
