package condition

import (
	"cmp"
	"math"
	"slices"
)

// maxSearchSteps covers every subset of 16 entries, eight times over.
const maxSearchSteps = 8 << 16

// A search counts its steps over all the thresholds of a fulfillment.
type search struct{ steps int }

// A load is a set of entries: its weight, and the bytes that fulfilling it adds.
type load struct {
	weight uint64
	growth int64
}

// thresholdLength returns maxLength as the draft's reference library works it
// out. That sizes a layout which is never written, but parents hash the number.
func (s *search) thresholdLength(threshold uint32, entries []Entry) (uint64, error) {
	const uint32Size, typeSize = 4, 2
	length, loads := int64(uint32Size+len(encodeUint(uint64(len(entries))))), make([]load, len(entries))
	for i, e := range entries {
		unfulfilled := int64(len(e.Condition.Binary()))
		if length += 1 + unfulfilled; e.Weight != 1 {
			length += uint32Size
		}
		// The cap keeps sums from wrapping, and any result that it touches is unsupported.
		payload := min(e.Condition.maxLength, math.MaxUint32)
		loads[i] = load{uint64(e.Weight), int64(typeSize+len(encodeLength(payload))) + int64(payload) - unfulfilled}
	}
	growth, err := s.largestGrowth(uint64(threshold), loads)
	return uint64(length + growth), err
}

// largestGrowth searches the minimal sets, of which there must be one. Entries
// join from the heaviest down, so a set is minimal just when it first reaches
// the threshold.
func (s *search) largestGrowth(threshold uint64, entries []load) (int64, error) {
	slices.SortFunc(entries, func(a, b load) int { return cmp.Compare(b.weight, a.weight) })
	largest := int64(math.MinInt64)
	short := []load{{}} // the best set for each weight below the threshold, lightest first
	for _, entry := range entries {
		if s.steps += len(short); s.steps > maxSearchSteps {
			return 0, unsupported("the weights add up in too many ways; use fewer entries or smaller weights")
		}
		grown := make([]load, 0, len(short))
		for _, set := range short {
			if set = (load{set.weight + entry.weight, set.growth + entry.growth}); set.weight >= threshold {
				largest = max(largest, set.growth)
			} else {
				grown = append(grown, set)
			}
		}
		short = mergeLoads(short, grown)
	}
	return largest, nil
}

// mergeLoads merges two sorted lists, keeping the larger growth for each weight.
func mergeLoads(a, b []load) []load {
	merged := make([]load, 0, len(a)+len(b))
	for len(a) > 0 && len(b) > 0 {
		switch {
		case a[0].weight < b[0].weight:
			merged, a = append(merged, a[0]), a[1:]
		case a[0].weight > b[0].weight:
			merged, b = append(merged, b[0]), b[1:]
		default:
			merged, a, b = append(merged, load{a[0].weight, max(a[0].growth, b[0].growth)}), a[1:], b[1:]
		}
	}
	return append(append(merged, a...), b...)
}
