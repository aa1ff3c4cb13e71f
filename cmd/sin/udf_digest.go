package main

import (
	"fmt"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/strongname/strongname/cmd/internal/cli"
	"github.com/strongname/strongname/cmd/internal/verify"
	"github.com/strongname/strongname/policy"
	"github.com/strongname/strongname/udf"
	"github.com/strongname/strongname/udf/name"
)

func newUDFDigestCommand() *cobra.Command {
	var flags digestFlags
	cmd := &cobra.Command{
		Use:   "digest --type TYPE [--bits N] [--sha3] FILE",
		Short: "Print a file's fingerprint",
		Long: `Print the fingerprint of a file's exact bytes under a content type. "-" is standard input.
For a strong name, use --bits 240 and one of these types:

  ` + strings.Join(verify.PolicyTypes(), "\n  "),
		Example: `  sin udf digest --type application/vnd.sin.policy+json --bits 240 policy.json
  printf 'UDF Data Value' | sin udf digest --type text/plain -`,
		Args: exactly("FILE"),
		RunE: func(cmd *cobra.Command, args []string) error {
			if err := flags.check(); err != nil {
				return err
			}
			content, err := hashInput(cmd, args[0], flags.hash())
			if err != nil {
				return err
			}
			fingerprint, err := content.Digest(flags.contentType).Truncate(flags.bits)
			if err != nil {
				return err
			}
			if err := fingerprint.CheckStrength(); err != nil {
				return cli.Usagef("--bits %d: %w", flags.bits, err)
			}
			if kind := policy.Type(flags.contentType); slices.Contains(policy.Types(), kind) && kind.CheckStrength(fingerprint) != nil {
				complain(cmd.ErrOrStderr(), fmt.Sprintf("%d bits are too few for a strong name of this type; use --bits %d", flags.bits, name.MaxPrecision))
			}
			_, err = fmt.Fprintln(cmd.OutOrStdout(), fingerprint)
			return err
		},
	}
	flags.register(cmd)
	return cmd
}

// digestFlags are the flags of every command that makes a digest or an authenticator.
type digestFlags struct {
	contentType string
	bits        int
	sha3        bool
}

func (f *digestFlags) register(cmd *cobra.Command) {
	cmd.Flags().StringVar(&f.contentType, "type", "", "the content `TYPE`, hashed exactly as written")
	cmd.Flags().IntVar(&f.bits, "bits", udf.DefaultPrecision, "precision: `N` is a multiple of 20, from 100 to 500")
	cmd.Flags().BoolVar(&f.sha3, "sha3", false, "use SHA3-512 and not SHA-512")
}

func (f *digestFlags) hash() udf.Hash { return hashFor(f.sha3) }

func hashFor(sha3 bool) udf.Hash {
	if sha3 {
		return udf.SHA3
	}
	return udf.SHA2
}

func (f *digestFlags) check() error {
	if f.contentType == "" {
		return cli.Usagef("--type is needed, such as --type text/plain: it is part of the fingerprint")
	}
	return checkBits(f.bits)
}

// checkBits tries a precision on no data, so that a mistake does not wait for a large file.
func checkBits(bits int) error {
	if _, err := udf.SHA2.Sum(nil).Digest("").Truncate(bits); err != nil {
		return cli.Usagef("--bits: %w", err)
	}
	return nil
}

// checkWorkFactor refuses to make what nothing would verify.
func (f *digestFlags) checkWorkFactor(compression int) error {
	const typeBits = 8
	if work := f.bits - typeBits + compression; work < udf.MinWorkFactor {
		return cli.Usagef("--bits %d: %w: its work factor is %d bits and the least is %d", f.bits, udf.ErrWeak, work, udf.MinWorkFactor)
	}
	return nil
}
