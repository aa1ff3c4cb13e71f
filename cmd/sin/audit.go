package main

import (
	"errors"
	"fmt"
	"io"
	"os"
	"runtime/debug"
	"strings"
	"time"

	"github.com/schollz/progressbar/v3"
	"github.com/spf13/cobra"
	"golang.org/x/term"

	"github.com/strongname/strongname/cmd/internal/addressbook"
	"github.com/strongname/strongname/cmd/internal/audit"
	"github.com/strongname/strongname/cmd/internal/cli"
	"github.com/strongname/strongname/cmd/internal/config"
	"github.com/strongname/strongname/cmd/internal/engine"
	"github.com/strongname/strongname/udf/locator"
)

type auditFlags struct {
	settings                     settingsFlags
	format, failOn, charset, fix string
	offline, probe, all          bool
}

var failLevels = map[string]audit.Level{"broken": audit.Broken, "warning": audit.Warning, "notice": audit.Notice, "never": audit.Broken + 1}

func newAuditCommand() *cobra.Command {
	var f auditFlags
	cmd := &cobra.Command{
		Use:   "audit FILE...",
		Short: "Tell which contacts in an address book are protected, and which are broken",
		Long: `Check each strong address in address books as mail to it would be checked, and say
what to do about each. Plain addresses cause no network traffic.

A FILE is vCard, jCard, CSV, TSV, LDIF, mutt aliases, abook or a plain list, whatever
its name; or a folder of them; or "-" for standard input.

Exit status 1 means that a strong address is broken, or that a FILE could not be read.`,
		Example: `  sin audit contacts.vcf
  sin audit --format html contacts.csv > audit.html
  sin audit --probe --fail-on warning ~/.contacts
  sin audit --fix improved.vcf contacts.vcf`,
		Args: oneOrMore("FILE"),
		RunE: f.run,
	}
	f.settings.register(cmd)
	flags := cmd.Flags()
	flags.StringVar(&f.format, "format", "text", "write the report as `FORMAT`: text, json, csv or html")
	flags.StringVar(&f.failOn, "fail-on", "broken", "exit with 1 from this `LEVEL` up: notice, warning, broken or never")
	flags.StringVar(&f.charset, "charset", "", "read text that is not Unicode as `NAME`, such as windows-1251 (default: windows-1252)")
	flags.StringVar(&f.fix, "fix", "", "write a copy of the book, with short fingerprints at full precision, to the new file `OUT`")
	flags.BoolVar(&f.offline, "offline", false, "use only the policies in the state directory")
	flags.BoolVar(&f.probe, "probe", false, "also check each mail host's TLS against the policy, sending no mail")
	flags.BoolVar(&f.all, "all", false, "list plain addresses in the text report too")
	cmd.MarkFlagsMutuallyExclusive("offline", "probe")
	return cmd
}

func (f *auditFlags) run(cmd *cobra.Command, paths []string) (err error) {
	// Most of the heap is the report, which lives to the end: the default would double it.
	if os.Getenv("GOGC") == "" {
		defer debug.SetGCPercent(debug.SetGCPercent(60))
	}
	loader := audit.Loader{Stdin: cmd.InOrStdin(), KeepLast: cmd.Flags().Changed("fix")}
	write, ok := f.writers()[strings.ToLower(f.format)]
	if !ok {
		return cli.Usagef("--format %q: choose text, json, csv or html", f.format)
	}
	failLevel, ok := failLevels[strings.ToLower(f.failOn)]
	if !ok {
		return cli.Usagef("--fail-on %q: choose notice, warning, broken or never", f.failOn)
	}
	if f.charset != "" {
		if loader.Charset, err = addressbook.Charset(f.charset); err != nil {
			return cli.Usagef("--charset: %w", err)
		}
	}
	if loader.KeepLast {
		err = checkFix(f.fix, paths)
	}
	if err = errors.Join(err, stdinOnce(paths...)); err != nil {
		return err
	}
	c, err := f.settings.load(cmd)
	if err != nil {
		return err
	}
	unread := loader.Load(paths)
	report := &loader.Report
	if report.Summary.Files == 0 {
		return unread
	}
	if err := f.check(cmd, c, report); err != nil {
		return err
	}
	if err := write(report, cmd.OutOrStdout()); err != nil {
		return err
	}
	if loader.KeepLast {
		if err := writeFixed(cmd.ErrOrStderr(), &loader, f.fix); err != nil {
			return err
		}
	}
	if unread == nil && report.Worst() >= failLevel {
		return errReported
	}
	return unread
}

func (f *auditFlags) writers() map[string]func(*audit.Report, io.Writer) error {
	return map[string]func(*audit.Report, io.Writer) error{
		"json": (*audit.Report).WriteJSON, "csv": (*audit.Report).WriteCSV, "html": (*audit.Report).WriteHTML,
		"text": func(report *audit.Report, w io.Writer) error {
			options := audit.TextOptions{ListPlain: f.all}
			if file, ok := w.(*os.File); ok && isTerminal(w) {
				options.Width, _, _ = term.GetSize(int(file.Fd())) // without it, lines are not wrapped
				options.Colour = os.Getenv("NO_COLOR") == "" && os.Getenv("TERM") != "dumb"
			}
			return report.WriteText(w, options)
		},
	}
}

func (f *auditFlags) check(cmd *cobra.Command, c config.Config, report *audit.Report) error {
	options := audit.Options{Offline: f.offline}
	// A book of plain addresses needs neither an upstream nor a state directory.
	if report.NeedsChecker() {
		start := engine.Start
		if f.offline {
			start = engine.OpenOffline
		}
		e, err := start(c, newToolLogger(cmd, c))
		if err != nil {
			return err
		}
		defer e.Close()
		options.Checker, options.Locator = e.Checker, locator.Client{DNS: e.Forwarder, AllowPrivate: c.AllowPrivate}
	}
	if f.probe {
		options.Prober = new(c.Prober(options.Checker))
	}
	if terminal := cmd.ErrOrStderr(); isTerminal(terminal) && options.Checker != nil {
		bar := progressbar.NewOptions(1, progressbar.OptionSetWriter(terminal), progressbar.OptionSetDescription("checking strong names"),
			progressbar.OptionSetWidth(20), progressbar.OptionShowCount(), progressbar.OptionSetPredictTime(false), progressbar.OptionThrottle(100*time.Millisecond))
		defer bar.Clear() //nolint:errcheck // the audit does not depend on it
		options.Progress = func(done, total int) {
			if bar.GetMax() != total {
				bar.ChangeMax(total)
			}
			_ = bar.Set(done)
		}
	}
	report.Check(cmd.Context(), options)
	return nil
}

// checkFix refuses before the audit what would fail after it.
func checkFix(out string, paths []string) error {
	switch {
	case len(paths) > 1 || audit.IsFolder(paths[0]):
		return cli.Usagef("--fix copies one book: name one file")
	case out == "" || out == "-":
		return cli.Usagef("--fix needs the name of a new file, since the report goes to standard output")
	}
	return checkNewFile(out)
}

func writeFixed(stderr io.Writer, loader *audit.Loader, out string) error {
	fixed, changed, err := loader.Fixed()
	if err == nil {
		err = writeNewFile(out, fixed, 0o600)
	}
	if err != nil {
		return fmt.Errorf("--fix: %w", err)
	}
	complain(stderr, fmt.Sprintf("wrote %s; addresses improved: %d", out, changed))
	return nil
}
