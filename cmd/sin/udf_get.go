package main

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/spf13/cobra"

	"github.com/strongname/strongname/cmd/internal/cli"
	"github.com/strongname/strongname/internal/dial"
	"github.com/strongname/strongname/udf"
	"github.com/strongname/strongname/udf/locator"
)

type getFlags struct {
	settings settingsFlags
	options  locator.GetOptions
	key      macKeyFlags
	out      string
	verbose  bool
}

func newUDFGetCommand() *cobra.Command {
	var flags getFlags
	cmd := &cobra.Command{
		Use:   "get [--type TYPE] [--out FILE] LOCATOR [SHARE...]",
		Short: "Fetch the content of a udf:// link, and check or decrypt it",
		Long: `Fetch the content of udf://HOST/VALUE, up to 96 MiB. A digest or an authenticator must
match it, and a key, or enough shares, must open it. Nothing is written otherwise.
The host is sent a digest of VALUE, never VALUE itself.` + sourcesHelp,
		Example: `  sin udf get --out invoice.pdf earl.txt
  sin udf get share.1 share.3
  sin udf get --type text/plain udf://example.com/MB5S-R4AJ-3FBT-7NHO-T26Z-2E6Y-WFH4`,
		Args: oneOrMore("LOCATOR"),
		RunE: flags.get,
	}
	flags.settings.register(cmd)
	flags.key.register(cmd)
	unauthenticatedFlag(cmd, &flags.options.OpenOptions)
	outFlag(cmd, &flags.out)
	cmd.Flags().StringVar(&flags.options.ContentType, "type", "", "the content `TYPE` of a digest or authenticator (default: what the server says)")
	cmd.Flags().DurationVar(&flags.options.Timeout, "timeout", 2*time.Minute, "give up after this `TIME`")
	cmd.Flags().BoolVarP(&flags.verbose, "verbose", "v", false, "list each lookup and download on standard error")
	return cmd
}

func (f *getFlags) get(cmd *cobra.Command, sources []string) error {
	if f.options.Timeout <= 0 {
		return cli.Usagef("--timeout must be more than 0")
	}
	uri, err := readOneSecret(cmd, udf.KindKey, sources...)
	if err != nil {
		return err
	}
	if uri.Host == "" {
		return cli.Usagef("no host is named: write udf://HOST/VALUE")
	}
	if f.options.Key, err = f.key.readFor(cmd, uri.Value, sources...); err != nil {
		return err
	}
	if err := checkNewFile(f.out); err != nil {
		return err
	}
	e, c, err := f.settings.startTool(cmd)
	if err != nil {
		return err
	}
	defer e.Close()
	result, err := locator.Client{DNS: e.Forwarder, AllowPrivate: c.AllowPrivate}.Get(cmd.Context(), uri, f.options)
	if f.verbose {
		for _, step := range result.Steps {
			complain(cmd.ErrOrStderr(), step.Action+": "+step.Outcome)
		}
	}
	if err != nil {
		return f.advise(err, uri.Value.Kind(), result.Steps)
	}
	if uri.Value.Kind() == udf.KindNonce {
		complain(cmd.ErrOrStderr(), "a nonce cannot vouch for content, so this is unchecked")
	}
	return writeContent(cmd, f.out, result.Body)
}

func (f *getFlags) advise(err error, kind udf.Kind, steps []locator.Step) error {
	mismatch := errors.Is(err, locator.ErrMismatch)
	switch {
	case mismatch && kind != udf.KindKey && f.options.ContentType == "":
		return fmt.Errorf("%w; if the server has the type wrong, give --type", err)
	case mismatch:
		return adviseOnEnvelope(err)
	case slices.ContainsFunc(steps, func(s locator.Step) bool { return errors.Is(s.Err, dial.ErrPrivate) }):
		return fmt.Errorf("%w: the host has a private address; if you trust it, add --allow-private", err)
	case errors.Is(err, locator.ErrNotFound) && len(steps) > 0:
		return fmt.Errorf("%w (last: %s); a mistyped character or mixed shares look the same, and --verbose lists what was tried", err, steps[len(steps)-1].Outcome)
	}
	return err
}
