package main

import (
	"fmt"

	"github.com/spf13/cobra"

	"github.com/strongname/strongname/cmd/internal/cli"
	"github.com/strongname/strongname/udf"
)

func newUDFImproveCommand() *cobra.Command {
	var contentType string
	var bits int
	cmd := &cobra.Command{
		Use:   "improve [--type TYPE] [--bits N] UDF FILE",
		Short: "Check a file against a short fingerprint, and print a longer one",
		Long: `Check a file as "sin udf verify" does and, if it matches, print the fingerprint at a
higher precision. Keep that in place of the short one. "-" is standard input.`,
		Example: `  sin udf improve --bits 260 MDDK-7N6A-727A-JZNO-STRX note.txt`,
		Args:    exactly("UDF", "FILE"),
		RunE: func(cmd *cobra.Command, args []string) error {
			fingerprint, err := parseFingerprint(args[0], contentType)
			if err != nil {
				return err
			}
			if err := checkBits(bits); err != nil {
				return err
			}
			if bits < fingerprint.UDF.Precision() {
				return cli.Usagef("--bits %d: the fingerprint already has %d", bits, fingerprint.UDF.Precision())
			}
			content, matched, err := verifyFile(cmd, fingerprint, args[1])
			if err != nil {
				return err
			}
			improved, err := content.Improve(fingerprint.UDF, matched, bits)
			if err != nil {
				return err
			}
			_, err = fmt.Fprintln(cmd.OutOrStdout(), improved)
			return err
		},
	}
	cmd.Flags().StringVar(&contentType, "type", "", "the content `TYPE` that the fingerprint was made with")
	cmd.Flags().IntVar(&bits, "bits", udf.MaxPrecision, "the new precision: `N` is a multiple of 20, up to 500")
	return cmd
}
