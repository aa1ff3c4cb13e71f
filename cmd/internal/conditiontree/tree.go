// Package conditiontree builds one level of a crypto-condition from what users have:
// keys, conditions, fulfillments and preimages.
//
// Make an [Operand] of each argument, and a [Member] of that. Put the members in a
// [Tree], and call [Tree.Condition] or [Tree.Fulfill].
package conditiontree

import (
	"errors"
	"fmt"
	"slices"

	"github.com/strongname/strongname/cmd/internal/cli"
	"github.com/strongname/strongname/internal/keyfile"
	"github.com/strongname/strongname/policy/condition"
)

// A Member has a signer, a fulfillment or neither.
type Member struct {
	// Label is what errors call it.
	Label     string
	Weight    uint32
	Condition condition.Condition
	// Key is empty unless the member was given as one.
	Key         keyfile.Key
	fulfillment *condition.Fulfillment
}

// NewMember returns a member of weight 1. An operand that is no condition or fulfillment must be a key.
func NewMember(operand Operand) (Member, error) {
	switch {
	case operand.IsFulfillment():
		return fulfilledMember(operand.Fulfillment())
	case operand.text != "" || operand.isBinary():
		c, err := operand.Condition()
		if err != nil {
			return Member{}, err
		}
		return Member{Weight: 1, Condition: c}, c.CheckSupport()
	}
	key, err := keyfile.Parse(operand.data)
	if err != nil {
		return Member{}, err
	}
	c, err := condition.FromKey(key.Public)
	return Member{Weight: 1, Condition: c, Key: key}, err
}

// NewPreimage returns a hash lock of weight 1.
func NewPreimage(preimage []byte) (Member, error) {
	return fulfilledMember(condition.FulfillPreimage(preimage))
}

func fulfilledMember(f condition.Fulfillment, err error) (Member, error) {
	return Member{Weight: 1, Condition: f.Condition(), fulfillment: &f}, err
}

// A Tree needs one member at least.
type Tree struct {
	// Threshold is zero for a lone member.
	Threshold uint32
	Prefix    []byte
	// HasPrefix can be true of an empty prefix, which is a level too.
	HasPrefix bool
	members   []Member
}

// Add refuses a member that is there already. Listed twice, a key would count
// twice, and "2 of 3" would need only one person.
func (t *Tree) Add(member Member) error {
	for _, other := range t.members {
		if other.Condition == member.Condition {
			return cli.Usagef("%s is the same as %s; to count it more than once, use --weights", member.Label, other.Label)
		}
	}
	t.members = append(t.members, member)
	return nil
}

func (t *Tree) entries() (entries []condition.Entry) {
	for _, member := range t.members {
		entries = append(entries, condition.Entry{Weight: member.Weight, Condition: member.Condition})
	}
	return entries
}

// Condition needs no private key.
func (t *Tree) Condition() (c condition.Condition, err error) {
	c = t.members[0].Condition
	if t.Threshold > 0 {
		c, err = condition.FromThreshold(t.Threshold, t.entries())
	}
	if err == nil && t.HasPrefix {
		c, err = condition.FromPrefix(t.Prefix, c)
	}
	if err != nil {
		return c, cli.Usagef("the condition would be %w", err)
	}
	return c, nil
}

// Fulfill signs with each private key, and takes in each fulfillment that holds for the message.
func (t *Tree) Fulfill(message []byte) (f condition.Fulfillment, err error) {
	if _, err := t.Condition(); err != nil {
		return f, err
	}
	available, err := t.fulfillMembers(slices.Concat(t.Prefix, message))
	if err != nil {
		return f, err
	}
	if len(available) == 0 {
		return f, errors.New("no member is a private key or a fulfillment")
	}
	f = available[0]
	if t.Threshold > 0 {
		f, err = condition.FulfillThreshold(t.Threshold, t.entries(), available...)
	}
	if err == nil && t.HasPrefix {
		f, err = condition.FulfillPrefix(t.Prefix, f)
	}
	return f, err
}

func (t *Tree) fulfillMembers(message []byte) (available []condition.Fulfillment, err error) {
	for _, member := range t.members {
		var f condition.Fulfillment
		switch {
		case member.Key.Signer != nil:
			f, err = condition.Sign(member.Key.Signer, message)
		case member.fulfillment != nil:
			f, err = *member.fulfillment, member.Condition.Verify(*member.fulfillment, message)
		default:
			continue
		}
		if err != nil {
			return nil, fmt.Errorf("%s: %w", member.Label, err)
		}
		available = append(available, f)
	}
	return available, nil
}
