package main

import (
	"fmt"

	"github.com/spf13/cobra"

	"github.com/strongname/strongname/policy/condition"
)

func newConditionShowCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "show CC|CF",
		Short: "Explain a condition or a fulfillment",
		Long: `Explain a condition, or a fulfillment and its condition. No signature is checked.
Give the string itself, or a file with the string or the binary form. "-" is standard input.`,
		Example: `  sin condition show cf:2:AQEBAQEBAwAAAAA`,
		Args:    exactly("CC or CF"),
		RunE: func(cmd *cobra.Command, args []string) error {
			operand, err := readConditionOperand(cmd, args[0])
			if err != nil {
				return err
			}
			if operand.IsFulfillment() {
				f, err := operand.Fulfillment()
				if err != nil {
					return fmt.Errorf("the fulfillment is %w", err)
				}
				return showCondition(cmd, f.Condition(), "\n"+f.Outline())
			}
			c, err := operand.Condition()
			if err != nil {
				return fmt.Errorf("the condition is %w", err)
			}
			return showCondition(cmd, c, "")
		},
	}
}

func showCondition(cmd *cobra.Command, c condition.Condition, outline string) error {
	if _, err := fmt.Fprintf(cmd.OutOrStdout(), `condition    %v
type         %v
features     %v
fingerprint  %x
max length   %d
%s`, c, c.Type(), c.Features(), c.Fingerprint(), c.MaxLength(), outline); err != nil {
		return err
	}
	warnIfPreimage(cmd, c)
	return c.CheckSupport()
}
