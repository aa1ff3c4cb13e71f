package main

import (
	"slices"

	"github.com/spf13/cobra"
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
			f, err := tree.Fulfill(message)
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
