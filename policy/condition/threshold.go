package condition

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"fmt"
	"slices"
)

// maxEntries bounds the work of sorting a threshold and finding its maximum length.
const maxEntries = 256

// An Entry is one member of a threshold. Its weight is at least 1.
type Entry struct {
	Weight    uint32
	Condition Condition
}

// Unweighted gives each condition the weight 1, for a plain "k of n".
func Unweighted(conditions ...Condition) []Entry {
	entries := make([]Entry, len(conditions))
	for i, c := range conditions {
		entries[i] = Entry{1, c}
	}
	return entries
}

// FromThreshold returns the condition that the weights of the fulfilled entries
// reach the threshold. Order does not matter. A condition that is listed twice
// counts twice, for one signature.
func FromThreshold(threshold uint32, entries []Entry) (Condition, error) {
	return thresholdCondition(threshold, entries, new(search))
}

func thresholdCondition(threshold uint32, entries []Entry, s *search) (Condition, error) {
	if len(entries) > maxEntries {
		return Condition{}, unsupported("more than %d entries in a threshold", maxEntries)
	}
	features, total, encoded := FeatureThreshold, uint64(0), make([][]byte, len(entries))
	for i, e := range entries {
		if _, err := wellFormed(e.Condition); err != nil {
			return Condition{}, fmt.Errorf("entry %d: %w", i+1, err)
		}
		if e.Weight == 0 {
			return Condition{}, malformed("the weight of entry %d is zero", i+1)
		}
		features |= e.Condition.features
		total += uint64(e.Weight)
		encoded[i] = append(encodeUint(uint64(e.Weight)), e.Condition.Binary()...)
	}
	if threshold == 0 {
		return Condition{}, malformed("the threshold is zero")
	}
	if total < uint64(threshold) {
		return Condition{}, malformed("the threshold is %d, but all weights together are only %d", threshold, total)
	}
	maxLength, err := s.thresholdLength(threshold, entries)
	if err != nil {
		return Condition{}, err
	}
	return hashed(TypeThreshold, features, maxLength,
		binary.BigEndian.AppendUint32(nil, threshold), encodeUint(uint64(len(entries))), joinSorted(encoded))
}

// FulfillThreshold fulfills the [FromThreshold] condition with a minimal set of
// the available fulfillments, whose order does not matter. It returns
// [ErrMismatch] if one belongs to no entry, and [ErrNotMet] if they are too few.
//
// It does not know the message. Verify each fulfillment that came from someone
// else first, or a bad one may be chosen over a good one.
func FulfillThreshold(threshold uint32, entries []Entry, available ...Fulfillment) (Fulfillment, error) {
	if _, err := FromThreshold(threshold, entries); err != nil {
		return Fulfillment{}, err
	}
	offered := map[Condition][]byte{}
	for _, f := range available {
		if !slices.ContainsFunc(entries, func(e Entry) bool { return e.Condition == f.condition }) {
			return Fulfillment{}, fmt.Errorf("%w: %v is not in the threshold", ErrMismatch, f.condition)
		}
		if encoded, other := f.Binary(), offered[f.condition]; other == nil || bytes.Compare(encoded, other) < 0 {
			offered[f.condition] = encoded
		}
	}
	// With the heaviest first, the entry that reaches the threshold is the lightest, so none is spare.
	entries = slices.SortedFunc(slices.Values(entries), func(a, b Entry) int {
		x, y := offered[a.Condition], offered[b.Condition]
		return cmp.Or(cmp.Compare(b.Weight, a.Weight), cmp.Compare(len(x), len(y)), bytes.Compare(x, y))
	})
	reached, encoded := uint64(0), make([][]byte, len(entries))
	for i, e := range entries {
		fulfillment, condition := []byte(nil), e.Condition.Binary()
		if offered[e.Condition] != nil && reached < uint64(threshold) {
			fulfillment, condition = offered[e.Condition], nil
			reached += uint64(e.Weight)
		}
		encoded[i] = slices.Concat(encodeUint(uint64(e.Weight)), encodeOctets(fulfillment), encodeOctets(condition))
	}
	if reached < uint64(threshold) {
		return Fulfillment{}, notMet(reached, threshold)
	}
	return fromPayload(TypeThreshold, slices.Concat(encodeUint(uint64(threshold)), encodeUint(uint64(len(entries))), joinSorted(encoded)))
}

func notMet(reached uint64, threshold uint32) error {
	return fmt.Errorf("%w: %d of the %d needed", ErrNotMet, reached, threshold)
}
