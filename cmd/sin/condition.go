package main

import (
	"encoding/hex"
	"strings"

	"github.com/spf13/cobra"

	"github.com/strongname/strongname/cmd/internal/cli"
	"github.com/strongname/strongname/internal/keyfile"
	"github.com/strongname/strongname/internal/lazy"
	"github.com/strongname/strongname/internal/textfile"
	"github.com/strongname/strongname/policy/condition"
)

const maxConditionMessage = 16 << 20

// conditionScheme is loose, so that the parser gets to say what is wrong with a near miss.
var conditionScheme = lazy.Regexp(`^\s*(?i:cc|cf|ni):`)

func newConditionCommand() *cobra.Command {
	return group("condition", "Make, sign and check crypto-conditions",
		newConditionMakeCommand(), newConditionSignCommand(), newConditionVerifyCommand(), newConditionShowCommand())
}

// A conditionOperand is an argument: a cc: or cf: string, or a file with one, or with other bytes.
type conditionOperand struct {
	text string
	data []byte
}

func readConditionOperand(cmd *cobra.Command, arg string) (conditionOperand, error) {
	if conditionScheme().MatchString(arg) {
		return conditionOperand{text: arg}, nil
	}
	data, err := readLimited(cmd, arg, keyfile.MaxSize)
	if err != nil {
		return conditionOperand{}, err
	}
	if text, err := textfile.Decode(data); err == nil && conditionScheme().Match(text) {
		return conditionOperand{text: strings.Join(strings.Fields(string(text)), "")}, nil // mail wraps long lines
	}
	return conditionOperand{data: data}, nil
}

// isBinary goes by the type: its high byte is zero, and its low byte is not text as in UTF-16.
func (o conditionOperand) isBinary() bool {
	return len(o.data) > 1 && o.data[0] == 0 && o.data[1] < '\t'
}

// isFulfillment relies on no bytes being both binary forms: a condition has more fields.
func (o conditionOperand) isFulfillment() bool {
	_, notCondition := condition.ParseBinary(o.data)
	return strings.HasPrefix(o.text, "cf:") || o.isBinary() && notCondition != nil
}

func (o conditionOperand) condition() (condition.Condition, error) {
	if o.isBinary() {
		return condition.ParseBinary(o.data)
	}
	return condition.Parse(o.text)
}

func (o conditionOperand) fulfillment() (condition.Fulfillment, error) {
	if o.isBinary() {
		return condition.ParseBinaryFulfillment(o.data)
	}
	return condition.ParseFulfillment(o.text)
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
