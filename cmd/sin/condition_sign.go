package main

import (
	"errors"
	"fmt"
	"slices"

	"github.com/spf13/cobra"

	"github.com/strongname/strongname/policy/condition"
)

func newConditionSignCommand() *cobra.Command {
	var flags conditionTreeFlags
	var messageFlags conditionMessageFlags
	cmd := &cobra.Command{
		Use:   "sign [--threshold K] MEMBER... [--message-hex HEX]",
		Short: "Print a fulfillment for a message",
		Long: `Print a fulfillment of the condition that "make" gives for the same flags and members.
A private key signs. A cf: string, or a file with one, is checked and taken in.
A public key, certificate or cc: string stands for a member who does not sign.`,
		Example: `  sin condition sign --message-file order.txt bob.key >bob.cf
  sin condition sign --message-file order.txt --threshold 2 alice.key bob.cf carol.pub`,
		RunE: func(cmd *cobra.Command, args []string) error {
			if err := stdinOnce(slices.Concat(args, flags.preimages, []string{messageFlags.file})...); err != nil {
				return err
			}
			tree, err := flags.read(cmd, args)
			if err != nil {
				return err
			}
			message, err := messageFlags.read(cmd)
			if err != nil {
				return err
			}
			f, err := tree.fulfill(message)
			if err != nil {
				return err
			}
			warnIfPreimage(cmd, f.Condition())
			return flags.write(cmd, f.String(), f.Binary())
		},
	}
	flags.register(cmd)
	messageFlags.register(cmd)
	return cmd
}

func (t conditionTree) fulfill(message []byte) (f condition.Fulfillment, err error) {
	if _, err := t.condition(); err != nil {
		return f, err
	}
	available, err := t.collect(slices.Concat(t.prefix, message))
	if err != nil {
		return f, err
	}
	if len(available) == 0 {
		return f, errors.New("no member is a private key or a fulfillment")
	}
	if f = available[0]; t.threshold > 0 {
		f, err = condition.FulfillThreshold(t.threshold, t.entries, available...)
	}
	if err == nil && t.hasPrefix {
		f, err = condition.FulfillPrefix(t.prefix, f)
	}
	return f, err
}

// collect returns a verified fulfillment from each member that has or can make one.
func (t conditionTree) collect(message []byte) (available []condition.Fulfillment, err error) {
	for _, member := range t.members {
		var f condition.Fulfillment
		switch {
		case member.signer != nil:
			f, err = condition.Sign(member.signer, message)
		case member.fulfillment != nil:
			f, err = *member.fulfillment, member.condition.Verify(*member.fulfillment, message)
		default:
			continue
		}
		if err != nil {
			return nil, fmt.Errorf("%s: %w", member.label, err)
		}
		available = append(available, f)
	}
	return available, nil
}
