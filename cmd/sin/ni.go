package main

import (
	"encoding/hex"
	"fmt"
	"mime"
	"strings"

	"github.com/spf13/cobra"

	"github.com/strongname/strongname/cmd/internal/cli"
	"github.com/strongname/strongname/internal/keyfile"
	"github.com/strongname/strongname/udf/ni"
)

// minNIBits is where a digest starts to resist a search for other content.
const minNIBits = 100

func newNICommand() *cobra.Command {
	return group("ni", "Make, check and fetch RFC 6920 hash names", newNIMakeCommand(), newNIVerifyCommand(), newNIConvertCommand(), newNIGetCommand())
}

// parseHashName takes any form, with the binary one in hex.
func parseHashName(text string) (ni.Name, error) {
	text = strings.TrimSpace(text)
	n, err := ni.ParseAny(text)
	if binary, notHex := hex.DecodeString(text); notHex == nil {
		if n, err = ni.ParseBinary(binary); err != nil {
			err = fmt.Errorf("read as the binary form, a suite ID and then the digest: %w", err)
		}
	}
	if err != nil {
		return n, cli.Usage(err)
	}
	return n, nil
}

// nameInput names a file, or the key in it.
func nameInput(cmd *cobra.Command, path string, algorithm ni.Algorithm, asKey bool) (ni.Name, error) {
	if asKey {
		key, err := keyfile.Read(path, cmd.InOrStdin())
		if err != nil {
			return ni.Name{}, err
		}
		return ni.Sum(algorithm, key.Info)
	}
	input, err := openInput(cmd, path)
	if err != nil {
		return ni.Name{}, err
	}
	defer input.Close()
	return ni.SumReader(algorithm, input)
}

func warnIfShortHash(cmd *cobra.Command, n ni.Name) {
	if bits := n.Algorithm().Bits(); bits < minNIBits {
		complain(cmd.ErrOrStderr(), fmt.Sprintf("%d bits catch accidents, but are too few to rule out a forgery", bits))
	}
}

// niHintFlags set the parts of a name that its digest does not cover.
type niHintFlags struct {
	authority, contentType string
	params                 []string
}

func (f *niHintFlags) register(cmd *cobra.Command) {
	cmd.Flags().StringVar(&f.authority, "authority", "", "the `HOST` or HOST:PORT that serves the content")
	cmd.Flags().StringVar(&f.contentType, "type", "", "the content's media `TYPE`, as the ct parameter")
	cmd.Flags().StringArrayVar(&f.params, "param", nil, "another query parameter, as `KEY=VALUE`; repeatable")
}

func (f *niHintFlags) apply(cmd *cobra.Command, n ni.Name) (_ ni.Name, err error) {
	if cmd.Flags().Changed("authority") {
		if n, err = n.WithAuthority(f.authority); err != nil {
			return n, cli.Usagef("--authority %q is not HOST or HOST:PORT in ASCII", f.authority)
		}
	}
	if cmd.Flags().Changed("type") {
		if media, _, err := mime.ParseMediaType(f.contentType); f.contentType != "" && (err != nil || !strings.Contains(media, "/")) {
			return n, cli.Usagef("--type %q is not a media type, such as text/plain", f.contentType)
		}
		n = n.WithParam(ni.ContentTypeParam, f.contentType)
	}
	for _, param := range f.params {
		key, value, found := strings.Cut(param, "=")
		if !found || key == "" {
			return n, cli.Usagef("--param %q is not KEY=VALUE", param)
		}
		n = n.WithParam(key, value)
	}
	return n, nil
}
