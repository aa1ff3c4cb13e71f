package main

import (
	"errors"
	"fmt"
	"mime"
	"net/url"
	"os"
	"strings"

	"github.com/spf13/cobra"

	"github.com/strongname/strongname/cmd/internal/cli"
	"github.com/strongname/strongname/internal/dial"
	"github.com/strongname/strongname/udf/ni"
)

func newNIGetCommand() *cobra.Command {
	var settings settingsFlags
	var hints niHintFlags
	var client ni.Client
	var output string
	cmd := &cobra.Command{
		Use:   "get [--authority HOST] [--output FILE] NAME",
		Short: "Fetch the content of a hash name, and check it",
		Long: `Fetch a name's content from /.well-known/ni/ at its authority. Nothing is written unless
the content matches. HTTPS is tried and then HTTP, unless NAME is a URL.`,
		Example: `  sin ni get -o note.txt 'ni://example.com/sha-256;f4OxZX_x_FO5LcGBSKHWXfwtSx-j1ncoSt3SABJtkGk'`,
		Args:    exactly("NAME"),
		RunE: func(cmd *cobra.Command, args []string) error {
			n, err := parseHashName(args[0])
			if err != nil {
				return err
			}
			n, err = hints.apply(cmd, n)
			switch {
			case err != nil:
				return err
			case n.Authority() == "":
				return cli.Usagef("the name does not say which host has the content; give --authority")
			case client.MaxBytes <= 0 || client.Timeout <= 0:
				return cli.Usagef("--max-bytes and --timeout must be above zero")
			}
			if link, err := url.Parse(strings.TrimSpace(args[0])); err == nil && strings.HasPrefix(link.Scheme, "http") {
				client.Scheme = link.Scheme
			}
			body, err := fetchNamed(cmd, &settings, client, n)
			if err != nil {
				return err
			}
			if output != "-" {
				return os.WriteFile(output, body, 0o666) //nolint:gosec // public content, so the umask decides
			}
			_, err = cmd.OutOrStdout().Write(body)
			return err
		},
	}
	settings.register(cmd)
	hints.register(cmd)
	cmd.Flags().StringVarP(&output, "output", "o", "-", "write the content to `FILE`, in place of any that is there")
	cmd.Flags().Int64Var(&client.MaxBytes, "max-bytes", ni.DefaultMaxBytes, "refuse content of more than `N` bytes")
	cmd.Flags().DurationVar(&client.Timeout, "timeout", ni.DefaultTimeout, "give up after this `DURATION`")
	return cmd
}

func fetchNamed(cmd *cobra.Command, settings *settingsFlags, client ni.Client, n ni.Name) ([]byte, error) {
	e, c, err := settings.startTool(cmd)
	if err != nil {
		return nil, err
	}
	defer e.Close()
	client.DNS, client.AllowPrivate = e, c.AllowPrivate
	content, err := client.Fetch(cmd.Context(), n)
	switch {
	case errors.Is(err, dial.ErrPrivate):
		return nil, fmt.Errorf("%w; if you trust it, add --allow-private", err)
	case errors.Is(err, ni.ErrTooLarge):
		return nil, fmt.Errorf("%w; raise --max-bytes", err)
	case err != nil:
		return nil, err
	}
	warnIfShortHash(cmd, n)
	named, _, _ := mime.ParseMediaType(n.Params().Get(ni.ContentTypeParam))
	served, _, _ := mime.ParseMediaType(content.ServedAs)
	// Static servers call any file with no extension an octet stream.
	if named != "" && served != "" && served != named && served != "application/octet-stream" {
		complain(cmd.ErrOrStderr(), fmt.Sprintf("the name gives the type %.80s, but the server says %.80s", named, served))
	}
	return content.Body, nil
}
