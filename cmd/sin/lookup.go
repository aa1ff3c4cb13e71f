package main

import (
	"context"
	"net/mail"
	"net/url"
	"strings"

	"github.com/spf13/cobra"

	"github.com/strongname/strongname/cmd/internal/cli"
	"github.com/strongname/strongname/cmd/internal/engine"
	"github.com/strongname/strongname/policy"
	"github.com/strongname/strongname/udf/name"
)

func newLookupCommand() *cobra.Command {
	var settings settingsFlags
	var asJSON bool
	cmd := &cobra.Command{
		Use:   "lookup NAME|ADDRESS",
		Short: "Check a name or mail address, and explain the result",
		Long: `Check a name or mail address as the resolver would. The report says what was tried,
where the policy came from, what it demands, and what to do about a failure.
Under a DNSSEC anchor it also shows the chain of signatures, and the mail hosts' TLSA records.
Exit status 0 means plain, or verified with DNS answers that validate under any anchor.`,
		Example: `  sin lookup www.mm--FINGERPRINT.example.com
  sin lookup --json alice@example.com.mm--FINGERPRINT`,
		Args: exactly("NAME or ADDRESS"),
		RunE: func(cmd *cobra.Command, args []string) error {
			target, err := parseTarget(args[0])
			if err != nil {
				return cli.Usagef("%q is neither a name nor a mail address: %w", args[0], err)
			}
			e, c, err := settings.startTool(cmd)
			if err != nil {
				return err
			}
			defer e.Close()
			report := lookUp(cmd.Context(), e, target, c.Prober(e.Checker).Port)
			write := report.writeText
			if asJSON {
				write = report.writeJSON
			}
			if err := write(cmd.OutOrStdout()); err != nil {
				return err
			}
			if report.Status != policy.Plain && report.Status != policy.Verified || report.DNSSEC.failed() {
				return errReported
			}
			return nil
		},
	}
	settings.register(cmd)
	cmd.Flags().BoolVar(&asJSON, "json", false, "print the report as JSON")
	return cmd
}

// parseTarget takes what people paste: a name, a URL, or an address with or
// without a display name. For a name, the result has no local part.
func parseTarget(text string) (name.Address, error) {
	text = strings.TrimSpace(text)
	if link, err := url.Parse(text); err == nil && link.Host != "" {
		text = link.Hostname()
	} else if err == nil && link.Scheme == "mailto" {
		text = link.Opaque
	} else if named, err := mail.ParseAddress(text); err == nil && strings.HasSuffix(text, ">") {
		text = strings.Trim((&mail.Address{Address: named.Address}).String(), "<>")
	}
	if strings.Contains(text, "@") {
		return name.ParseAddress(text)
	}
	domain, err := name.Parse(text)
	return name.Address{Domain: domain}, err
}

func lookUp(ctx context.Context, e *engine.Engine, target name.Address, mailPort uint16) lookupReport {
	result := e.Checker.Check(ctx, target.Domain, policy.OriginOperator)
	report := newLookupReport(target, result)
	if result.Status != policy.Verified {
		return report
	}
	addrs, err := e.Checker.LookupIP(ctx, result, target.Domain.Plain())
	if err != nil {
		report.DNSErrors = append(report.DNSErrors, "addresses: "+err.Error())
	}
	report.Addresses = append(report.Addresses, addrs...)
	hosts, err := e.Checker.LookupMX(ctx, result)
	if err != nil {
		report.DNSErrors = append(report.DNSErrors, "mail hosts: "+err.Error())
	}
	for _, mx := range hosts {
		report.MX = append(report.MX, mailHost{Host: mx.Host, Preference: mx.Pref})
	}
	if result.Anchored() {
		addDNSSEC(ctx, e, &report, result, target.Local, mailPort)
	}
	return report
}
