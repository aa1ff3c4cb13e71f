package condition

import (
	"fmt"
	"io"
	"math"
)

type thresholdProof struct {
	threshold uint32
	entries   []Entry
	proofs    []proof // for each entry; nil where it is not fulfilled
}

func (r *reader) uint32(what string) uint32 {
	n := r.uint(what)
	if n > math.MaxUint32 {
		r.fail("the %s has more than 32 bits", what)
	}
	return uint32(n)
}

func (d *decoder) decodeThreshold(payload []byte, depth int) (Condition, proof, error) {
	r := reader{rest: payload}
	p := thresholdProof{threshold: r.uint32("threshold")}
	for range r.uint("number of entries") {
		weight, fulfillment, condition := r.uint32("weight"), r.octets("entry"), r.octets("entry")
		if r.err != nil {
			break
		}
		sub, err := d.decodeEntry(fulfillment, condition, depth)
		if err != nil {
			return Condition{}, nil, err
		}
		p.entries, p.proofs = append(p.entries, Entry{weight, sub.condition}), append(p.proofs, sub.proof)
	}
	if err := r.end("last entry"); err != nil {
		return Condition{}, nil, err
	}
	c, err := thresholdCondition(p.threshold, p.entries, &d.search)
	return c, p, err
}

// decodeEntry returns a fulfillment with no proof for an entry that is only carried along.
func (d *decoder) decodeEntry(fulfillment, condition []byte, depth int) (Fulfillment, error) {
	if (len(fulfillment) == 0) == (len(condition) == 0) {
		return Fulfillment{}, malformed("a threshold entry must have either a fulfillment or a condition")
	}
	if len(fulfillment) > 0 {
		return d.fulfillment(fulfillment, depth+1)
	}
	if err := d.countPart(); err != nil {
		return Fulfillment{}, err
	}
	c, err := ParseBinary(condition)
	return Fulfillment{condition: c}, err
}

func (p thresholdProof) check(prefix, message []byte) error {
	reached, lightest := uint64(0), uint64(math.MaxUint32)
	for i, e := range p.entries {
		if p.proofs[i] != nil {
			reached, lightest = reached+uint64(e.Weight), min(lightest, uint64(e.Weight))
		}
	}
	if reached < uint64(p.threshold) {
		return notMet(reached, p.threshold)
	}
	if reached-lightest >= uint64(p.threshold) {
		return fmt.Errorf("%w: the threshold of %d is reached without one of its fulfilled entries", ErrNotMinimal, p.threshold)
	}
	for _, sub := range p.proofs {
		if sub == nil {
			continue
		}
		if err := sub.check(prefix, message); err != nil {
			return err
		}
	}
	return nil
}

func (p thresholdProof) describe(w io.Writer, indent string) {
	fmt.Fprintf(w, "threshold %d\n", p.threshold)
	for i, e := range p.entries {
		fmt.Fprintf(w, "%sweight %d: ", indent, e.Weight)
		if p.proofs[i] == nil {
			fmt.Fprintf(w, "not fulfilled, %v\n", e.Condition)
		} else {
			p.proofs[i].describe(w, indent+"  ")
		}
	}
}
