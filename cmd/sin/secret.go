package main

import (
	"errors"
	"fmt"
	"io/fs"
	"os"

	"github.com/spf13/cobra"

	"github.com/strongname/strongname/cmd/internal/cli"
	"github.com/strongname/strongname/cmd/internal/udflist"
	"github.com/strongname/strongname/internal/textfile"
	"github.com/strongname/strongname/udf"
	"github.com/strongname/strongname/udf/locator"
)

// Secrets are short, so a larger file is the wrong one.
const maxSecretFile = 64 << 10

// sourcesHelp ends the help of commands that call readSecrets.
const sourcesHelp = `

A secret can be given as itself, as the name of a file that holds it, or as "-" for
standard input. Other users of this machine can see a command line.`

// readSecret returns the text of a file if source names one, of standard input
// for "-", and otherwise source itself. isLiteral tells the last from the others.
func readSecret(cmd *cobra.Command, source string) (text string, isLiteral bool, err error) {
	if _, err := os.Stat(source); source != "-" && err != nil && !errors.Is(err, fs.ErrPermission) {
		return source, true, nil
	}
	text, err = readSecretFile(cmd, source)
	return text, false, err
}

func readSecretFile(cmd *cobra.Command, path string) (string, error) {
	if path == "-" && isTerminal(cmd.InOrStdin()) {
		complain(cmd.ErrOrStderr(), "type each secret on a line of its own, then end the input")
	}
	data, err := readLimited(cmd, path, maxSecretFile)
	if err != nil {
		return "", err
	}
	if data, err = textfile.Decode(data); err != nil {
		return "", fmt.Errorf("%s: %w", cli.InputName(path), err)
	}
	return string(data), nil
}

// readSecrets returns the UDFs and udf: URIs in the sources: at least one from each.
func readSecrets(cmd *cobra.Command, sources ...string) (all []locator.URI, err error) {
	if err := stdinOnce(sources...); err != nil {
		return nil, err
	}
	for i, source := range sources {
		text, isLiteral, err := readSecret(cmd, source)
		if err != nil {
			return nil, err
		}
		uris, err := udflist.Parse(text)
		switch {
		case err != nil && isLiteral && len(sources) > 1:
			return nil, cli.Usagef("argument %d is neither a file nor a UDF: %w", i+1, err)
		case err != nil && isLiteral:
			return nil, cli.Usagef("neither a file nor a UDF: %w", err)
		case err != nil:
			return nil, fmt.Errorf("%s: %w", cli.InputName(source), err)
		}
		all = append(all, uris...)
	}
	return all, nil
}

// readSingle returns the one value in a source, even if that is a share.
func readSingle(cmd *cobra.Command, source string) (locator.URI, error) {
	uris, err := readSecrets(cmd, source)
	if err != nil {
		return locator.URI{}, err
	}
	if len(uris) > 1 {
		return locator.URI{}, fmt.Errorf("one UDF is needed, and there are %d", len(uris))
	}
	return uris[0], nil
}

// readOneSecret returns the one value in the sources, or the secret of this kind that their shares give.
func readOneSecret(cmd *cobra.Command, kind udf.Kind, sources ...string) (locator.URI, error) {
	uris, err := readSecrets(cmd, sources...)
	if err != nil {
		return locator.URI{}, err
	}
	return udflist.Combine(kind, uris)
}

// readSeed returns a seed, given as itself or as shares.
func readSeed(cmd *cobra.Command, sources ...string) (udf.UDF, error) {
	seed, err := readOneSecret(cmd, udf.KindSeed, sources...)
	if err != nil {
		return udf.UDF{}, err
	}
	if seed.Value.Kind() == udf.KindKey {
		return udf.UDF{}, errors.New(`that is a key (E), not a seed (Z); the shares of a seed need "sin udf recover --seed"`)
	}
	_, _, err = seed.Value.Specifier()
	return seed.Value, err
}

// redactErrors keeps secrets out of the errors of a command and those beneath it. One
// typed in the wrong place would come back as an unexpected argument or a missing file.
func redactErrors(cmd *cobra.Command) *cobra.Command {
	if check := cmd.Args; check != nil {
		cmd.Args = func(cmd *cobra.Command, args []string) error { return redact(check(cmd, args)) }
	}
	if run := cmd.RunE; run != nil {
		cmd.RunE = func(cmd *cobra.Command, args []string) error { return redact(run(cmd, args)) }
	}
	cmd.SetFlagErrorFunc(func(_ *cobra.Command, err error) error { return redact(err) })
	for _, child := range cmd.Commands() {
		redactErrors(child)
	}
	return cmd
}

type redactedError struct{ error }

func redact(err error) error {
	if err == nil {
		return nil
	}
	return redactedError{err}
}

func (e redactedError) Unwrap() error { return e.error }

func (e redactedError) Error() string { return udflist.Redact(e.error.Error()) }
