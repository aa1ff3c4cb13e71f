package main

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"slices"

	"github.com/spf13/cobra"
	"golang.org/x/term"

	"github.com/strongname/strongname/cmd/internal/cli"
	"github.com/strongname/strongname/cmd/internal/udflist"
	"github.com/strongname/strongname/internal/textfile"
	"github.com/strongname/strongname/udf"
	"github.com/strongname/strongname/udf/locator"
)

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
		return "", fmt.Errorf("%s: %w", inputName(path), err)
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
			return nil, fmt.Errorf("%s: %w", inputName(source), err)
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

// readOneSecret returns the one value in the sources, or what shares in them
// recover to. As shares do not say, kind is whether that is a key or a seed.
func readOneSecret(cmd *cobra.Command, kind udf.Kind, sources ...string) (locator.URI, error) {
	uris, err := readSecrets(cmd, sources...)
	if err != nil {
		return locator.URI{}, err
	}
	if !slices.ContainsFunc(uris, func(uri locator.URI) bool { return uri.Value.Kind() == udf.KindShare }) {
		if len(uris) != 1 {
			return locator.URI{}, fmt.Errorf("one UDF or a set of shares is needed, and there are %d UDFs", len(uris))
		}
		return uris[0], nil
	}
	var whole locator.URI
	for _, uri := range uris {
		if whole.Host == "" {
			whole.Host = uri.Host
		} else if uri.Host != "" && uri.Host != whole.Host {
			return locator.URI{}, errors.New("mixed shares: they name different hosts")
		}
	}
	whole.Value, err = recoverAs(kind, uris)
	return whole, err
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

func recoverAs(kind udf.Kind, uris []locator.URI) (udf.UDF, error) {
	var shares []udf.UDF
	for _, uri := range uris {
		shares = append(shares, uri.Value)
	}
	key, err := udf.Recover(shares...)
	if err != nil {
		return udf.UDF{}, err
	}
	secret, err := udf.FromValue(kind, key.Value())
	if err != nil {
		return udf.UDF{}, fmt.Errorf("the shares give no %s: they are mixed, mistyped or those of a key", kind)
	}
	return secret, nil
}

// stdinOnce refuses to let two inputs share standard input.
func stdinOnce(sources ...string) error {
	if first := slices.Index(sources, "-"); first >= 0 && slices.Contains(sources[first+1:], "-") {
		return cli.Usagef(`only one input can be "-"`)
	}
	return nil
}

func isTerminal(stream any) bool {
	file, ok := stream.(*os.File)
	return ok && term.IsTerminal(int(file.Fd()))
}

// writeSecret writes to a new file that only its owner can read, or for "" and "-" to standard output.
func writeSecret(cmd *cobra.Command, path string, data []byte) error {
	if path == "" || path == "-" {
		_, err := cmd.OutOrStdout().Write(data)
		return err
	}
	return writeNewFile(path, data, 0o600)
}

// writeNewFile never replaces a file or follows a link, and leaves no part of one behind.
func writeNewFile(path string, data []byte, mode fs.FileMode) error {
	file, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, mode)
	if errors.Is(err, fs.ErrExist) {
		return existsError(path)
	}
	if err != nil {
		return err
	}
	_, err = file.Write(data)
	if err = errors.Join(err, file.Sync(), file.Close()); err != nil {
		return errors.Join(err, os.Remove(path))
	}
	return nil
}

// checkNewFile says before a long job what writeNewFile would say after it.
func checkNewFile(path string) error {
	if _, err := os.Lstat(path); err == nil && path != "-" {
		return existsError(path)
	}
	if _, err := os.Stat(filepath.Dir(path)); errors.Is(err, fs.ErrNotExist) {
		return fmt.Errorf("there is no folder %s to write %s in", filepath.Dir(path), filepath.Base(path))
	}
	return nil
}

func existsError(path string) error {
	return fmt.Errorf("%s exists and is left as it is; remove it or choose another name", path)
}

// discreet keeps secrets out of the errors of a command and those beneath it. One
// typed in the wrong place would come back as an unexpected argument or a missing file.
func discreet(cmd *cobra.Command) *cobra.Command {
	if check := cmd.Args; check != nil {
		cmd.Args = func(cmd *cobra.Command, args []string) error { return redact(check(cmd, args)) }
	}
	if run := cmd.RunE; run != nil {
		cmd.RunE = func(cmd *cobra.Command, args []string) error { return redact(run(cmd, args)) }
	}
	cmd.SetFlagErrorFunc(func(_ *cobra.Command, err error) error { return redact(err) })
	for _, child := range cmd.Commands() {
		discreet(child)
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

// Error hides long words that begin as a key, nonce, share or seed does, mistyped or not.
func (e redactedError) Error() string {
	secret := regexp.MustCompile(`(?i)(^|[^a-z0-9-])-*(E[A-H]|[NSZ][A-D])[a-z0-9]{2}([a-z0-9]{20}|([- ][a-z0-9]{3,5}){5})([a-z0-9-]| [a-z0-9]{4}\b)*`)
	return secret.ReplaceAllString(e.error.Error(), "${1}[secret]")
}
