package main

import (
	"github.com/spf13/cobra"
)

func newConditionMakeCommand() *cobra.Command {
	var flags conditionTreeFlags
	cmd := &cobra.Command{
		Use:   "make [--threshold K] MEMBER...",
		Short: "Print the condition for a key, or for k of n members",
		Long: `Print a condition. A member is an Ed25519 or RSA key or certificate file (PEM or DER), or
a cc: or cf: string, or a file with one. "-" is standard input. Order does not matter.`,
		Example: `  sin condition make alice.pub
  sin condition make --threshold 2 alice.pub bob.pub carol.pub >board.cc`,
		RunE: func(cmd *cobra.Command, args []string) error {
			tree, err := flags.read(cmd, args)
			if err != nil {
				return err
			}
			c, err := tree.Condition()
			if err != nil {
				return err
			}
			warnIfPreimage(cmd, c)
			return flags.write(cmd, c.String(), c.Binary())
		},
	}
	flags.register(cmd)
	return cmd
}
