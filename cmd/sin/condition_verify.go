package main

import (
	"fmt"

	"github.com/spf13/cobra"

	"github.com/strongname/strongname/cmd/internal/cli"
)

func newConditionVerifyCommand() *cobra.Command {
	var messageFlags conditionMessageFlags
	cmd := &cobra.Command{
		Use:   "verify CC CF [--message-hex HEX]",
		Short: "Check a fulfillment against a condition and a message",
		Long: `Check a fulfillment against a condition and a message. Each of CC and CF is the
string itself, or a file with the string or the binary form. "-" is standard input.`,
		Example: `  sin condition verify cc:0:3:bjQLnP-zepicpUTmu3gKLHiQHT-zNzh2hRGjBhevoB0:1 cf:0:AA
  sin condition verify board.cc signed.cf --message-file order.txt`,
		Args: exactly("CC", "CF"),
		RunE: func(cmd *cobra.Command, args []string) error {
			if err := stdinOnce(args[0], args[1], messageFlags.file); err != nil {
				return err
			}
			message, err := messageFlags.read(cmd)
			if err != nil {
				return err
			}
			return verifyCondition(cmd, args[0], args[1], message)
		},
	}
	messageFlags.register(cmd)
	return cmd
}

func verifyCondition(cmd *cobra.Command, cc, cf string, message []byte) error {
	operand, err := readConditionOperand(cmd, cc)
	if err != nil {
		return err
	}
	c, err := operand.Condition()
	if err != nil {
		return cli.Usagef("the condition is %w", err)
	}
	if err := c.CheckSupport(); err != nil {
		return fmt.Errorf("the condition is %w", err)
	}
	if operand, err = readConditionOperand(cmd, cf); err != nil {
		return err
	}
	f, err := operand.Fulfillment()
	if err != nil {
		return fmt.Errorf("the fulfillment is %w", err)
	}
	if err := c.Verify(f, message); err != nil {
		return err
	}
	warnIfPreimage(cmd, c)
	_, err = fmt.Fprintf(cmd.OutOrStdout(), "ok: fulfilled for a message of %d bytes\n", len(message))
	return err
}
