package main

import (
	"github.com/spf13/cobra"

	"github.com/strongname/strongname/cmd/internal/cli"
	"github.com/strongname/strongname/policy/condition"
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
			c, err := tree.condition()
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

func (t conditionTree) condition() (c condition.Condition, err error) {
	c = t.members[0].condition
	if t.threshold > 0 {
		c, err = condition.FromThreshold(t.threshold, t.entries)
	}
	if err == nil && t.hasPrefix {
		c, err = condition.FromPrefix(t.prefix, c)
	}
	if err != nil {
		return c, cli.Usagef("the condition would be %w", err)
	}
	return c, nil
}
