package main

import (
	"github.com/spf13/cobra"

	"github.com/strongname/strongname/cmd/internal/cli"
	"github.com/strongname/strongname/cmd/internal/lookup"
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
			target, err := lookup.ParseTarget(args[0])
			if err != nil {
				return err
			}
			e, c, err := settings.startTool(cmd)
			if err != nil {
				return err
			}
			defer e.Close()
			report := lookup.Run(cmd.Context(), e, target, c.Prober(e.Checker).Port)
			if asJSON {
				err = cli.WriteJSON(cmd.OutOrStdout(), report)
			} else {
				err = report.WriteText(cmd.OutOrStdout())
			}
			if err == nil && report.Failed() {
				return errReported
			}
			return err
		},
	}
	settings.register(cmd)
	cmd.Flags().BoolVar(&asJSON, "json", false, "print the report as JSON")
	return cmd
}
