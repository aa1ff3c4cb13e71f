package main

import (
	"crypto/rsa"
	"errors"
	"fmt"
	"math"
	"slices"

	"github.com/spf13/cobra"

	"github.com/strongname/strongname/cmd/internal/authoring"
	"github.com/strongname/strongname/cmd/internal/cli"
	"github.com/strongname/strongname/cmd/internal/conditiontree"
	"github.com/strongname/strongname/internal/keyfile"
)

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

func (f *conditionTreeFlags) check(cmd *cobra.Command, count int) error {
	hasThreshold := cmd.Flags().Changed("threshold")
	switch {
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

func (f *conditionTreeFlags) read(cmd *cobra.Command, args []string) (*conditiontree.Tree, error) {
	sources := slices.Concat(args, f.preimages)
	if err := errors.Join(f.check(cmd, len(sources)), stdinOnce(sources...)); err != nil {
		return nil, err
	}
	prefix, err := decodeConditionHex("--prefix-hex", f.prefixHex)
	if err != nil {
		return nil, err
	}
	tree := &conditiontree.Tree{Threshold: f.threshold, Prefix: prefix, HasPrefix: cmd.Flags().Changed("prefix-hex")}
	for i, source := range sources {
		label, read := fmt.Sprintf("member %d", i+1), readConditionMember
		if i >= len(args) {
			read = readPreimageMember
		}
		if !conditiontree.IsLiteral(source) {
			label += " (" + source + ")"
		}
		member, err := read(cmd, source)
		if err != nil {
			return nil, fmt.Errorf("%s: %w", label, err)
		}
		member.Label = label
		if f.weights != nil {
			member.Weight = uint32(f.weights[i])
		}
		if err := tree.Add(member); err != nil {
			return nil, err
		}
	}
	return tree, nil
}

func readPreimageMember(cmd *cobra.Command, path string) (conditiontree.Member, error) {
	preimage, err := readLimited(cmd, path, keyfile.MaxSize)
	if err != nil {
		return conditiontree.Member{}, err
	}
	return conditiontree.NewPreimage(preimage)
}

func readConditionMember(cmd *cobra.Command, arg string) (conditiontree.Member, error) {
	operand, err := readConditionOperand(cmd, arg)
	if err != nil {
		return conditiontree.Member{}, err
	}
	member, err := conditiontree.NewMember(operand)
	if public, isRSA := member.Key.Public.(*rsa.PublicKey); isRSA && err == nil && public.N.BitLen() < authoring.AdvisedRSABits {
		complain(cmd.ErrOrStderr(), fmt.Sprintf("%s has only %d bits; use an RSA key of %d or more", arg, public.N.BitLen(), authoring.AdvisedRSABits))
	}
	return member, err
}

func (f *conditionTreeFlags) write(cmd *cobra.Command, text string, binary []byte) (err error) {
	if f.binary {
		_, err = cmd.OutOrStdout().Write(binary)
	} else {
		_, err = fmt.Fprintln(cmd.OutOrStdout(), text)
	}
	return err
}
