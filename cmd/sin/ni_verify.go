package main

import (
	"errors"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/strongname/strongname/cmd/internal/verify"
	"github.com/strongname/strongname/internal/lazy"
	"github.com/strongname/strongname/udf/ni"
)

var hashNameScheme = lazy.Regexp(`^\s*(?i:nih?|https?):`)

func newNIVerifyCommand() *cobra.Command {
	var asKey bool
	cmd := &cobra.Command{
		Use:   "verify [--key] NAME FILE|NAME",
		Short: "Check a file, a key or another name against a hash name",
		Long: `Check a file against a hash name in any form. "-" is standard input.
In place of the file, an ni:, nih: or well-known name is compared; nothing is fetched.`,
		Example: `  sin ni verify 'ni:///sha-256;f4OxZX_x_FO5LcGBSKHWXfwtSx-j1ncoSt3SABJtkGk' note.txt
  sin ni verify --key 'nih:3;5326-9057-e12f-e2b7-4ba0-7c89-2560-a2;f' server.crt`,
		Args: exactly("NAME", "FILE"),
		RunE: func(cmd *cobra.Command, args []string) error {
			n, err := parseHashName(args[0])
			if err != nil {
				return err
			}
			switch {
			case hashNameScheme().MatchString(args[1]):
				err = compareHashNames(n, args[1])
			case asKey:
				err = verifyNamedKey(cmd, n, args[1])
			default:
				err = verifyNamedFile(cmd, n, args[1])
			}
			if err != nil {
				return err
			}
			warnIfShortHash(cmd, n)
			_, err = fmt.Fprintf(cmd.OutOrStdout(), "ok: matches (%s, %d bits)\n", n.Algorithm(), n.Algorithm().Bits())
			return err
		},
	}
	cmd.Flags().BoolVar(&asKey, "key", false, "check the SubjectPublicKeyInfo of the key or first certificate in FILE")
	return cmd
}

func compareHashNames(n ni.Name, text string) error {
	other, err := parseHashName(text)
	switch {
	case err != nil:
		return fmt.Errorf("the second name: %w", err)
	case n.Algorithm() != other.Algorithm():
		return fmt.Errorf("the names differ: one is %s and the other %s", n.Algorithm(), other.Algorithm())
	case !n.Equal(other):
		return errors.New("the names differ in their digests")
	}
	return nil
}

func verifyNamedKey(cmd *cobra.Command, n ni.Name, path string) error {
	found, err := nameInput(cmd, path, n.Algorithm(), true)
	if err == nil && !found.Equal(n) {
		return fmt.Errorf("the key does not match the name; it is %s", found.NIH())
	}
	return err
}

func verifyNamedFile(cmd *cobra.Command, n ni.Name, path string) error {
	input, err := openInput(cmd, path)
	if err != nil {
		return err
	}
	defer input.Close()
	return verify.HashName(n, input)
}
