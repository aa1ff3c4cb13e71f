package main

import (
	"fmt"

	"github.com/spf13/cobra"

	"github.com/strongname/strongname/cmd/internal/cli"
	"github.com/strongname/strongname/udf/ni"
)

func newNIMakeCommand() *cobra.Command {
	var hints niHintFlags
	var algorithm, to string
	var asKey bool
	cmd := &cobra.Command{
		Use:   "make [--alg ALGORITHM] [--key] [--to FORM] FILE",
		Short: "Print the hash name of a file or a key",
		Long: `Print the hash name of a file's exact bytes. "-" is standard input.
With --key, name the public key of a key or certificate file: that is a policy's pin.`,
		Example: `  sin ni make --authority example.com --type text/plain note.txt
  sin ni make --key --to nih server.crt`,
		Args: exactly("FILE"),
		RunE: func(cmd *cobra.Command, args []string) error {
			format := func(n ni.Name) (string, error) {
				n, err := hints.apply(cmd, n)
				if err != nil {
					return "", err
				}
				return formatHashName(n, to)
			}
			// Tried on no data first, so that a mistake does not wait for a large file.
			n, err := ni.Sum(ni.Algorithm(algorithm), nil)
			if err != nil {
				return cli.Usagef("--alg %q is not one of %s", algorithm, ni.Algorithms())
			}
			if _, err := format(n); err != nil {
				return err
			}
			if n, err = nameInput(cmd, args[0], n.Algorithm(), asKey); err != nil {
				return err
			}
			text, err := format(n)
			if err != nil {
				return err
			}
			warnIfShortHash(cmd, n)
			_, err = fmt.Fprintln(cmd.OutOrStdout(), text)
			return err
		},
	}
	hints.register(cmd)
	cmd.Flags().StringVar(&algorithm, "alg", string(ni.SHA256), "the hash `ALGORITHM`, by its name in IANA's registry")
	cmd.Flags().StringVar(&to, "to", "ni", "the `FORM`: "+niFormList())
	cmd.Flags().BoolVar(&asKey, "key", false, "hash the SubjectPublicKeyInfo of the key or first certificate in FILE")
	return cmd
}
