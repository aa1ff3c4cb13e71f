package main

import (
	"bytes"
	"encoding/pem"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/strongname/strongname/cmd/internal/cli"
	"github.com/strongname/strongname/internal/textfile"
	"github.com/strongname/strongname/udf"
)

func newUDFOIDCommand() *cobra.Command {
	var decode bool
	cmd := &cobra.Command{
		Use:   "oid FILE | oid --decode UDF",
		Short: "Write a public key as an OID sequence (O...), or read one back",
		Long: `Print a whole public key, given as PEM or DER, as a UDF. With --decode, print such a
UDF, or the one in a file, as PEM. "-" is standard input.`,
		Example: `  sin udf derive --format public seed.txt | sin udf oid -`,
		Args:    exactly("FILE or UDF"),
		RunE: func(cmd *cobra.Command, args []string) error {
			if decode {
				return decodeOID(cmd, args[0])
			}
			der, err := readLimited(cmd, args[0], maxSecretFile)
			if err != nil {
				return err
			}
			if text, err := textfile.Decode(der); err == nil {
				if block, _ := pem.Decode(bytes.ReplaceAll(text, []byte("\r"), []byte("\n"))); block != nil {
					der = block.Bytes
				}
			}
			sequence, err := udf.FromValue(udf.KindOID, der)
			if err != nil {
				return fmt.Errorf("%s is not a public key: %w", cli.InputName(args[0]), err)
			}
			_, err = fmt.Fprintln(cmd.OutOrStdout(), sequence)
			return err
		},
	}
	cmd.Flags().BoolVar(&decode, "decode", false, "turn an OID sequence back into PEM")
	return cmd
}

func decodeOID(cmd *cobra.Command, source string) error {
	uri, err := readSingle(cmd, source)
	if err != nil {
		return err
	}
	if kind := uri.Value.Kind(); kind != udf.KindOID {
		return fmt.Errorf("an OID sequence begins with O, and this UDF is of kind %q", kind)
	}
	if _, err := udf.FromValue(udf.KindOID, uri.Value.Value()); err != nil {
		return fmt.Errorf("the UDF is mistyped or cut short: %w", err)
	}
	return pem.Encode(cmd.OutOrStdout(), &pem.Block{Type: "PUBLIC KEY", Bytes: uri.Value.Value()})
}
