package main

import (
	"fmt"
	"strings"

	"github.com/spf13/cobra"

	"github.com/strongname/strongname/cmd/internal/cli"
	"github.com/strongname/strongname/udf"
)

func newUDFMACCommand() *cobra.Command {
	var flags digestFlags
	var keyFlags macKeyFlags
	cmd := &cobra.Command{
		Use:   "mac --type TYPE (--key KEY | --key-file FILE) [--bits N] [--sha3] FILE",
		Short: "Print a file's authenticator: a fingerprint under a key",
		Long: `Print the authenticator of a file's exact bytes under a content type and a key.
Without the key it says nothing about the file. "-" is standard input.
The key is any text, used as written. "sin udf nonce" makes a good one.`,
		Example: `  sin udf nonce --out nonce.txt
  sin udf mac --type text/plain --key-file nonce.txt note.txt`,
		Args: exactly("FILE"),
		RunE: func(cmd *cobra.Command, args []string) error {
			if err := flags.check(); err != nil {
				return err
			}
			if err := flags.checkWorkFactor(0); err != nil {
				return err
			}
			key, err := keyFlags.read(cmd, args[0])
			if err != nil {
				return err
			}
			content, err := hashInput(cmd, args[0], flags.hash())
			if err != nil {
				return err
			}
			authenticator, err := content.Authenticator(flags.contentType, key)
			if err != nil {
				return err
			}
			if authenticator, err = authenticator.Truncate(flags.bits); err != nil {
				return err
			}
			_, err = fmt.Fprintln(cmd.OutOrStdout(), authenticator)
			return err
		},
	}
	flags.register(cmd)
	keyFlags.register(cmd)
	return cmd
}

// macKeyFlags are two because any text is a key: the mistyped name of a file would be one too.
type macKeyFlags struct{ text, file string }

func (f *macKeyFlags) register(cmd *cobra.Command) {
	cmd.Flags().StringVar(&f.text, "key", "", "the authenticator's `KEY`, as written; \"-\" reads it from standard input")
	cmd.Flags().StringVar(&f.file, "key-file", "", "read the key from the one line of this `FILE`")
	cmd.MarkFlagsMutuallyExclusive("key", "key-file")
}

// read is told the command's other inputs, which may want standard input too.
func (f *macKeyFlags) read(cmd *cobra.Command, otherInputs ...string) (string, error) {
	path := f.file
	switch {
	case f.text == "-":
		path = "-"
	case f.text != "":
		return f.text, nil
	case path == "":
		return "", cli.Usagef("an authenticator needs its key: give --key or --key-file")
	}
	if err := stdinOnce(append(otherInputs, path)...); err != nil {
		return "", err
	}
	text, err := readSecretFile(cmd, path)
	if err != nil {
		return "", err
	}
	text = strings.TrimSpace(text)
	if text == "" || strings.ContainsAny(text, "\r\n") {
		return "", fmt.Errorf("%s must hold the key on one line, and nothing else", cli.InputName(path))
	}
	return text, nil
}

// readFor returns "" unless value is an authenticator. A key with any other is
// refused: anyone can make a digest, so it must not pass for a keyed check.
func (f *macKeyFlags) readFor(cmd *cobra.Command, value udf.UDF, otherInputs ...string) (string, error) {
	if value.Kind() == udf.KindAuthenticator {
		return f.read(cmd, otherInputs...)
	}
	if cmd.Flags().Changed("key") || cmd.Flags().Changed("key-file") {
		return "", cli.Usagef("a key goes with an authenticator, which begins with A, and this UDF is of kind %q", value.Kind())
	}
	return "", nil
}
