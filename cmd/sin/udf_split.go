package main

import (
	"errors"
	"fmt"
	"os"

	"github.com/spf13/cobra"

	"github.com/strongname/strongname/cmd/internal/cli"
	"github.com/strongname/strongname/udf"
	"github.com/strongname/strongname/udf/locator"
)

const (
	shareCheckType      = "application/vnd.sin.share-check.v1"
	shareCheckPrecision = 100
)

func newUDFSplitCommand() *cobra.Command {
	var flags shareFlags
	var out string
	cmd := &cobra.Command{
		Use:   "split --threshold K --shares N [--out FILE] SECRET",
		Short: "Split a key or seed into shares",
		Long: `Split a key (E...) or seed (Z...) into N shares, one to a line. Any K of them give it
back, and fewer say nothing about it. Shares have no checksum, so keep the check value
that is printed on standard error with each of them.` + sourcesHelp,
		Example: `  sin udf split --threshold 2 --shares 3 --out share seed.txt
  sin udf recover --seed share.1 share.3`,
		Args: exactly("SECRET"),
		RunE: func(cmd *cobra.Command, args []string) error {
			if err := flags.check(); err != nil {
				return err
			}
			secret, err := readSingle(cmd, args[0])
			if err != nil {
				return err
			}
			shares, err := udf.Split(secret.Value, flags.threshold, flags.count)
			if err != nil {
				return err
			}
			check, err := udf.SHA2.Sum(secret.Value.Value()).Digest(shareCheckType).Truncate(shareCheckPrecision)
			if err != nil {
				return err
			}
			if err := writeShares(cmd, out, secret.Host, shares); err != nil {
				return err
			}
			command := "sin udf recover"
			if secret.Value.Kind() == udf.KindSeed {
				command += " --seed"
			}
			complain(cmd.ErrOrStderr(), fmt.Sprintf("to recover from any %d: %s --check %s SHARE...", flags.threshold, command, check))
			return nil
		},
	}
	flags.register(cmd)
	cmd.Flags().StringVarP(&out, "out", "o", "", "write the shares to new files `FILE`.1, FILE.2 and so on, with mode 0600")
	return cmd
}

type shareFlags struct{ threshold, count int }

func (f *shareFlags) register(cmd *cobra.Command) {
	cmd.Flags().IntVarP(&f.threshold, "threshold", "k", 0, "any `K` shares are enough")
	cmd.Flags().IntVarP(&f.count, "shares", "n", 0, "make `N` shares, 15 at most")
}

func (f *shareFlags) check() error {
	if f.threshold < 1 || f.threshold > f.count || f.count > udf.MaxShares {
		return cli.Usagef("give --threshold K and --shares N, with 1 <= K <= N <= %d", udf.MaxShares)
	}
	return nil
}

// writeShares gives each share a file, and writes all of them or none.
func writeShares(cmd *cobra.Command, out, host string, shares []udf.UDF) error {
	var written []string
	for i, share := range shares {
		path := ""
		if out != "" && out != "-" {
			path = fmt.Sprintf("%s.%d", out, i+1)
		}
		if err := writeSecret(cmd, path, secretLine(host, share)); err != nil {
			for _, path := range written {
				err = errors.Join(err, os.Remove(path))
			}
			return err
		}
		if path != "" {
			written = append(written, path)
		}
	}
	return nil
}

// secretLine is a locator if there is a host, and otherwise the bare value.
func secretLine(host string, value udf.UDF) []byte {
	if host == "" {
		return fmt.Appendln(nil, value)
	}
	return fmt.Appendln(nil, locator.URI{Host: host, Value: value})
}
