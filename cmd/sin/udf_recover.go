package main

import (
	"errors"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/strongname/strongname/cmd/internal/cli"
	"github.com/strongname/strongname/cmd/internal/udflist"
	"github.com/strongname/strongname/udf"
)

func newUDFRecoverCommand() *cobra.Command {
	var asSeed bool
	var checkText, out string
	cmd := &cobra.Command{
		Use:   "recover [--seed] [--check UDF] SHARE...",
		Short: "Print the key or seed that shares were split from",
		Long: `Print the key (E...) that shares were split from, or with --seed the seed (Z...).
With just enough shares, a mistyped one gives a wrong result and no error. To detect
that, give one share more, or the check value that "sin udf split" printed.` + sourcesHelp,
		Example: `  sin udf recover SAQD-SEKQ-ZIEF-EQIZ-I7Y7-IJA5-ALRD-A SARO-WWUD-YZGB-JIJX-E6GN-PQ4T-KVDB-S
  sin udf recover --seed --out seed.txt share.1 share.3`,
		Args: oneOrMore("SHARE"),
		RunE: func(cmd *cobra.Command, args []string) error {
			shares, err := readSecrets(cmd, args...)
			if err != nil {
				return err
			}
			kind := udf.KindKey
			if asSeed {
				kind = udf.KindSeed
			}
			secret, err := udflist.Recover(kind, shares)
			if err != nil {
				return err
			}
			if cmd.Flags().Changed("check") {
				if err := checkRecovered(secret, checkText); err != nil {
					return err
				}
			}
			// Keys come in multiples of 8 octets, and seeds have 2 more.
			if _, err := udf.FromValue(udf.KindSeed, secret.Value()); err == nil && !asSeed && len(secret.Value())%8 == 2 {
				complain(cmd.ErrOrStderr(), "these look like the shares of a seed; if they are, add --seed")
			}
			return writeSecret(cmd, out, fmt.Appendln(nil, secret))
		},
	}
	cmd.Flags().BoolVar(&asSeed, "seed", false, "the shares are those of a seed")
	cmd.Flags().StringVar(&checkText, "check", "", "fail unless the result fits this check value, a `UDF`")
	outFlag(cmd, &out)
	return cmd
}

func checkRecovered(secret udf.UDF, checkText string) error {
	fingerprint, err := parseFingerprint(checkText, shareCheckType)
	if err == nil {
		err = udf.SHA2.Sum(secret.Value()).Verify(fingerprint.UDF, shareCheckType)
	}
	if errors.Is(err, udf.ErrMismatch) {
		return errors.New("the result does not fit the check value: a share is mistyped, or they are mixed from different splits")
	}
	if err != nil {
		return cli.Usagef("--check: %w", err)
	}
	return nil
}
