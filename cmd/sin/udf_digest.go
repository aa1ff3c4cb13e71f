package main

import (
	"fmt"
	"io"
	"slices"

	"github.com/spf13/cobra"

	"github.com/strongname/strongname/policy"
	"github.com/strongname/strongname/udf"
	"github.com/strongname/strongname/udf/name"
)

func newUDFDigestCommand() *cobra.Command {
	var contentType string
	var bits int
	var sha3 bool
	cmd := &cobra.Command{
		Use:   "digest --type TYPE [--bits N] [--sha3] FILE",
		Short: "Print a file's fingerprint",
		Long: `Print the fingerprint of a file's exact bytes under a content type. "-" is standard input.
For a strong name, use --bits 240 and one of these types:
` + policyTypeList(),
		Example: `  sin udf digest --type application/vnd.sin.policy+json --bits 240 policy.json
  printf 'UDF Data Value' | sin udf digest --type text/plain -`,
		Args: exactly("FILE"),
		RunE: func(cmd *cobra.Command, args []string) error {
			if contentType == "" {
				return usagef("--type is needed, such as --type text/plain: it is part of the fingerprint")
			}
			hash := udf.SHA2
			if sha3 {
				hash = udf.SHA3
			}
			// Tried on no data first, so that a mistake does not wait for a large file.
			if _, err := hash.Sum(nil).Digest(contentType).Truncate(bits); err != nil {
				return usagef("--bits: %w", err)
			}
			content, err := hashInput(cmd, args[0], hash, io.Discard)
			if err != nil {
				return err
			}
			fingerprint, err := content.Digest(contentType).Truncate(bits)
			if err != nil {
				return err
			}
			if err := fingerprint.CheckStrength(); err != nil {
				return usagef("--bits %d: %w", bits, err)
			}
			if kind := policy.Type(contentType); slices.Contains(policy.Types(), kind) && kind.CheckStrength(fingerprint) != nil {
				complain(cmd.ErrOrStderr(), fmt.Sprintf("%d bits are too few for a strong name of this type; use --bits %d", bits, name.MaxPrecision))
			}
			_, err = fmt.Fprintln(cmd.OutOrStdout(), fingerprint)
			return err
		},
	}
	cmd.Flags().StringVar(&contentType, "type", "", "the content `TYPE`, hashed exactly as written")
	cmd.Flags().IntVar(&bits, "bits", udf.DefaultPrecision, "precision: `N` is a multiple of 20, from 100 to 500")
	cmd.Flags().BoolVar(&sha3, "sha3", false, "use SHA3-512 (K...) and not SHA-512 (M...)")
	return cmd
}

func policyTypeList() (text string) {
	for _, kind := range policy.Types() {
		text += "\n  " + string(kind)
	}
	return text
}
