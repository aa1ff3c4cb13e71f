package main

import (
	"bytes"
	"errors"
	"fmt"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/spf13/cobra"

	"github.com/strongname/strongname/cmd/internal/cli"
	"github.com/strongname/strongname/udf"
	"github.com/strongname/strongname/udf/locator"
)

func newUDFOpenCommand() *cobra.Command {
	var options locator.OpenOptions
	var keys []string
	var out string
	cmd := &cobra.Command{
		Use:   "open --key SECRET... [--out FILE] ENVELOPE",
		Short: "Check and decrypt an envelope that is already here",
		Long: `Check an envelope's authenticator, then decrypt it. SECRET is an EARL, its key, or
shares; repeat --key for each. "-" is standard input.` + sourcesHelp,
		Example: `  sin udf open --key earl.txt --out invoice.pdf ENVELOPE
  sin udf open --key share.1 --key share.3 ENVELOPE`,
		Args: exactly("ENVELOPE"),
		RunE: func(cmd *cobra.Command, args []string) error {
			if len(keys) == 0 {
				return cli.Usagef("--key is needed: the EARL, its key or shares, or a file that holds them")
			}
			if err := stdinOnce(append(keys, args[0])...); err != nil {
				return err
			}
			earl, err := readOneSecret(cmd, udf.KindKey, keys...)
			if err != nil {
				return err
			}
			envelope, err := readLimited(cmd, args[0], locator.MaxEnvelopeSize)
			if err != nil {
				return err
			}
			content, err := locator.Open(earl.Value, envelope, options)
			if err != nil {
				return adviseOnEnvelope(err)
			}
			return writeContent(cmd, out, content.Data)
		},
	}
	cmd.Flags().StringArrayVar(&keys, "key", nil, "the `SECRET` that opens it; repeatable, for shares")
	unauthenticatedFlag(cmd, &options)
	outFlag(cmd, &out)
	return cmd
}

func unauthenticatedFlag(cmd *cobra.Command, options *locator.OpenOptions) {
	cmd.Flags().BoolVar(&options.AllowUnauthenticated, "allow-unauthenticated", false,
		"accept an envelope with no authenticator, which whoever stored it could have altered")
}

func adviseOnEnvelope(err error) error {
	switch {
	case errors.Is(err, locator.ErrUnauthenticated):
		return fmt.Errorf("%w; to take that risk, add --allow-unauthenticated", err)
	case errors.Is(err, locator.ErrWrongKey):
		return fmt.Errorf("%w: it is mistyped, comes from mixed shares, or is for another", err)
	}
	return err
}

// writeContent keeps a stranger's control codes off the terminal, unless out is "-".
func writeContent(cmd *cobra.Command, out string, data []byte) error {
	isControl := func(r rune) bool { return unicode.IsControl(r) && !strings.ContainsRune("\t\r\n", r) }
	if out == "" && isTerminal(cmd.OutOrStdout()) && (!utf8.Valid(data) || bytes.ContainsFunc(data, isControl)) {
		return errors.New(`the content is not plain text: give --out FILE, or "--out -" to print it anyway`)
	}
	return writeSecret(cmd, out, data)
}
