package main

import (
	"encoding/hex"
	"strings"

	"github.com/spf13/cobra"

	"github.com/strongname/strongname/cmd/internal/cli"
	"github.com/strongname/strongname/cmd/internal/conditiontree"
	"github.com/strongname/strongname/internal/keyfile"
	"github.com/strongname/strongname/policy/condition"
)

// The message is held in memory, since Ed25519 signs it whole.
const maxConditionMessage = 16 << 20

func newConditionCommand() *cobra.Command {
	return group("condition", "Make, sign and check crypto-conditions",
		newConditionMakeCommand(), newConditionSignCommand(), newConditionVerifyCommand(), newConditionShowCommand())
}

func readConditionOperand(cmd *cobra.Command, arg string) (conditiontree.Operand, error) {
	if conditiontree.IsLiteral(arg) {
		return conditiontree.Literal(arg), nil
	}
	data, err := readLimited(cmd, arg, keyfile.MaxSize)
	return conditiontree.FromFile(data), err
}

type conditionMessageFlags struct{ hex, text, file string }

func (f *conditionMessageFlags) register(cmd *cobra.Command) {
	cmd.Flags().StringVar(&f.hex, "message-hex", "", "the message in `HEX` (default: the empty message)")
	cmd.Flags().StringVar(&f.text, "message", "", "the message as `TEXT`")
	cmd.Flags().StringVar(&f.file, "message-file", "", "the message is the exact bytes of `FILE`")
	cmd.MarkFlagsMutuallyExclusive("message-hex", "message", "message-file")
}

func (f *conditionMessageFlags) read(cmd *cobra.Command) ([]byte, error) {
	switch given := cmd.Flags().Changed; {
	case given("message-file"):
		return readLimited(cmd, f.file, maxConditionMessage)
	case given("message"):
		return []byte(f.text), nil
	}
	return decodeConditionHex("--message-hex", f.hex)
}

func decodeConditionHex(flag, text string) ([]byte, error) {
	data, err := hex.DecodeString(strings.Join(strings.Fields(text), ""))
	if err != nil {
		return nil, cli.Usagef("%s: %s", flag, strings.TrimPrefix(err.Error(), "encoding/hex: "))
	}
	return data, nil
}

func warnIfPreimage(cmd *cobra.Command, c condition.Condition) {
	if c.Features().Has(condition.FeaturePreimage) {
		complain(cmd.ErrOrStderr(), "this condition has a preimage, which holds for every message once it has been seen")
	}
}
