package main

import (
	"cmp"
	"errors"
	"fmt"
	"os"
	"path/filepath"

	"github.com/spf13/cobra"

	"github.com/strongname/strongname/cmd/internal/cli"
	"github.com/strongname/strongname/udf"
	"github.com/strongname/strongname/udf/locator"
)

type sealFlags struct {
	host, dir, contentType, key, out string
	shares                           shareFlags
}

func newUDFSealCommand() *cobra.Command {
	var flags sealFlags
	cmd := &cobra.Command{
		Use:   "seal [--host HOST] [--dir DIR] [--type TYPE] [--threshold K --shares N] FILE",
		Short: "Encrypt a file for a web server, and print the link that opens it",
		Long: `Encrypt a file of up to 64 MiB under a new key, and print the EARL, udf://HOST/KEY.
The envelope goes into DIR, under the name that readers ask for. Serve that directory
as https://HOST` + locator.WellKnownPath + `/. The server never sees the key, and whoever has
the EARL can read the file. Without --host, the bare key is printed.` + sourcesHelp,
		Example: `  sin udf seal --host example.com --dir htdocs` + locator.WellKnownPath + ` invoice.pdf
  sin udf seal --host example.com --threshold 2 --shares 3 --out share will.pdf`,
		Args: exactly("FILE"),
		RunE: func(cmd *cobra.Command, args []string) error { return flags.seal(cmd, args[0]) },
	}
	cmd.Flags().StringVar(&flags.host, "host", "", "the `HOST` that will publish the envelope")
	cmd.Flags().StringVar(&flags.dir, "dir", ".", "write the envelope into this `DIR`")
	cmd.Flags().StringVar(&flags.contentType, "type", "", "record the content `TYPE`, unencrypted")
	cmd.Flags().StringVar(&flags.key, "key", "", "use this `SECRET`, a key that has sealed nothing else, and not a new one")
	cmd.Flags().StringVarP(&flags.out, "out", "o", "", "write the EARL to this new `FILE`, or shares to FILE.1 and so on, with mode 0600")
	flags.shares.register(cmd)
	return cmd
}

func (f sealFlags) seal(cmd *cobra.Command, path string) error {
	if err := stdinOnce(f.key, path); err != nil {
		return err
	}
	earl, err := f.newEARL(cmd)
	if err != nil {
		return err
	}
	announce := func() error { return writeSecret(cmd, f.out, secretLine(earl.Host, earl.Value)) }
	if cmd.Flags().Changed("threshold") || cmd.Flags().Changed("shares") {
		if err := f.shares.check(); err != nil {
			return err
		}
		shares, err := udf.Split(earl.Value, f.shares.threshold, f.shares.count)
		if err != nil {
			return err
		}
		announce = func() error { return writeShares(cmd, f.out, earl.Host, shares) }
	}
	data, err := readLimited(cmd, path, locator.MaxContentSize)
	if err != nil {
		return err
	}
	written, err := writeEnvelope(f.dir, earl.Value, locator.Content{Data: data, Type: f.contentType})
	if err != nil {
		return err
	}
	if err := announce(); err != nil {
		return errors.Join(err, os.Remove(written)) // nobody could open it
	}
	message := "wrote " + written
	if earl.Host != "" {
		message += fmt.Sprintf("; serve it under https://%s%s/", earl.Host, locator.WellKnownPath)
	}
	complain(cmd.ErrOrStderr(), message)
	return nil
}

func (f sealFlags) newEARL(cmd *cobra.Command) (earl locator.URI, err error) {
	if cmd.Flags().Changed("key") {
		earl, err = readOneSecret(cmd, udf.KindKey, f.key)
	} else {
		earl.Value, err = udf.NewKey(defaultKeyBits)
	}
	if err != nil {
		return earl, err
	}
	earl.Host = cmp.Or(f.host, earl.Host)
	if earl.Host == "" {
		return earl, nil
	}
	// Read back, so that no link is handed out that a reader would refuse.
	parsed, err := locator.ParseURI(earl.String())
	if err != nil || parsed.Value != earl.Value {
		return locator.URI{}, cli.Usagef("--host must be a DNS name: no IP address, scheme, port or path")
	}
	return parsed, nil
}

func writeEnvelope(dir string, key udf.UDF, content locator.Content) (path string, err error) {
	envelope, err := locator.Seal(key, content)
	if err != nil {
		return "", err
	}
	identifier, err := locator.Identifier(key, locator.IdentifierType)
	if err != nil {
		return "", err
	}
	if err := os.MkdirAll(dir, 0o755); err != nil { //nolint:gosec // a web server must read it
		return "", err
	}
	path = filepath.Join(dir, identifier.String())
	if checkNewFile(path) != nil {
		return "", fmt.Errorf("this key has already sealed %s; use a new key", path)
	}
	return path, writeNewFile(path, envelope, 0o644)
}
