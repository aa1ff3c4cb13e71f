package store

import "errors"

// An Inventory is all that the directory has.
type Inventory struct {
	// Documents and Rules are by shelf.
	Documents map[*Shelf][]Entry
	Rules     map[*Shelf][]Update
	// Evicted is the filter, with a bit for each of [FilterOffsets], or nil.
	Evicted []byte
}

// TakeInventory returns what it could list even if there is an error.
func (s *Store) TakeInventory() (Inventory, error) {
	evicted, err := s.evictedBits()
	all := Inventory{map[*Shelf][]Entry{}, map[*Shelf][]Update{}, evicted}
	for _, shelf := range s.shelves {
		documents, documentsErr := shelf.ListDocuments()
		rules, rulesErr := shelf.listRules()
		all.Documents[shelf], all.Rules[shelf], err = documents, rules, errors.Join(err, documentsErr, rulesErr)
	}
	if err != nil {
		return all, s.logUnreadable(err)
	}
	return all, nil
}
