package main

import (
	"crypto"
	"crypto/rsa"
	"errors"
	"fmt"
	"math"
	"slices"

	"github.com/spf13/cobra"

	"github.com/strongname/strongname/cmd/internal/cli"
	"github.com/strongname/strongname/internal/keyfile"
	"github.com/strongname/strongname/policy/condition"
)

const advisedRSABits = 2048

// conditionTreeFlags describe one level of a tree, alike for "make" and "sign".
type conditionTreeFlags struct {
	threshold uint32
	weights   []uint
	preimages []string
	prefixHex string
	binary    bool
}

func (f *conditionTreeFlags) register(cmd *cobra.Command) {
	flags := cmd.Flags()
	flags.Uint32Var(&f.threshold, "threshold", 0, "need members whose weights reach `K`")
	flags.UintSliceVar(&f.weights, "weights", nil, "a `LIST` such as 2,1,1, in the order of the members; without it each weighs 1")
	flags.StringArrayVar(&f.preimages, "preimage", nil, "add the exact bytes of `FILE` as a last member, a hash lock; repeatable")
	flags.StringVar(&f.prefixHex, "prefix-hex", "", "put the bytes `HEX` before every message")
	flags.BoolVar(&f.binary, "binary", false, "write the binary form")
}

// A conditionMember has a signer, a fulfillment or neither.
type conditionMember struct {
	label       string
	condition   condition.Condition
	signer      crypto.Signer
	fulfillment *condition.Fulfillment
}

type conditionTree struct {
	members   []conditionMember
	entries   []condition.Entry
	threshold uint32 // zero for a lone member
	prefix    []byte
	hasPrefix bool // an empty prefix is a level too
}

func (f *conditionTreeFlags) check(cmd *cobra.Command, count int) error {
	switch hasThreshold := cmd.Flags().Changed("threshold"); {
	case count == 0:
		return cli.Usagef("name a key file, a cc: or cf: string, or --preimage")
	case hasThreshold && f.threshold == 0:
		return cli.Usagef("--threshold must be at least 1")
	case !hasThreshold && (count > 1 || f.weights != nil):
		return cli.Usagef("say how many of the members must sign, with --threshold")
	case f.weights != nil && len(f.weights) != count:
		return cli.Usagef("--weights has %d numbers for %d members", len(f.weights), count)
	case slices.ContainsFunc(f.weights, func(w uint) bool { return w > math.MaxUint32 }):
		return cli.Usagef("--weights: a weight has at most 32 bits")
	}
	return nil
}

func (f *conditionTreeFlags) read(cmd *cobra.Command, args []string) (t conditionTree, err error) {
	sources := slices.Concat(args, f.preimages)
	if err := errors.Join(f.check(cmd, len(sources)), stdinOnce(sources...)); err != nil {
		return t, err
	}
	t.threshold, t.hasPrefix = f.threshold, cmd.Flags().Changed("prefix-hex")
	if t.prefix, err = decodeConditionHex("--prefix-hex", f.prefixHex); err != nil {
		return t, err
	}
	for i, source := range sources {
		label, read := fmt.Sprintf("member %d", i+1), readConditionMember
		if i >= len(args) {
			read = readPreimageMember
		}
		if !conditionScheme().MatchString(source) {
			label += " (" + source + ")"
		}
		member, err := read(cmd, source)
		if err != nil {
			return t, fmt.Errorf("%s: %w", label, err)
		}
		// Listed twice, a key would count twice, and "2 of 3" would need only one person.
		if twin := slices.IndexFunc(t.members, func(m conditionMember) bool { return m.condition == member.condition }); twin >= 0 {
			return t, cli.Usagef("%s is the same as %s; to count it more than once, use --weights", label, t.members[twin].label)
		}
		entry := condition.Entry{Weight: 1, Condition: member.condition}
		if member.label = label; f.weights != nil {
			entry.Weight = uint32(f.weights[i])
		}
		t.members, t.entries = append(t.members, member), append(t.entries, entry)
	}
	return t, nil
}

func (f *conditionTreeFlags) write(cmd *cobra.Command, text string, binary []byte) (err error) {
	if f.binary {
		_, err = cmd.OutOrStdout().Write(binary)
	} else {
		_, err = fmt.Fprintln(cmd.OutOrStdout(), text)
	}
	return err
}

func fulfilledMember(f condition.Fulfillment, err error) (conditionMember, error) {
	return conditionMember{condition: f.Condition(), fulfillment: &f}, err
}

func readPreimageMember(cmd *cobra.Command, path string) (conditionMember, error) {
	preimage, err := readLimited(cmd, path, keyfile.MaxSize)
	if err != nil {
		return conditionMember{}, err
	}
	return fulfilledMember(condition.FulfillPreimage(preimage))
}

func readConditionMember(cmd *cobra.Command, arg string) (conditionMember, error) {
	operand, err := readConditionOperand(cmd, arg)
	if err != nil {
		return conditionMember{}, err
	}
	switch {
	case operand.isFulfillment():
		return fulfilledMember(operand.fulfillment())
	case operand.text != "" || operand.isBinary():
		c, err := operand.condition()
		if err != nil {
			return conditionMember{}, err
		}
		return conditionMember{condition: c}, c.CheckSupport()
	}
	key, err := keyfile.Parse(operand.data)
	if err != nil {
		return conditionMember{}, err
	}
	c, err := condition.FromKey(key.Public)
	if public, isRSA := key.Public.(*rsa.PublicKey); isRSA && err == nil && public.N.BitLen() < advisedRSABits {
		complain(cmd.ErrOrStderr(), fmt.Sprintf("%s has only %d bits; use an RSA key of %d or more", arg, public.N.BitLen(), advisedRSABits))
	}
	return conditionMember{condition: c, signer: key.Signer}, err
}
