package main

import (
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/strongname/strongname/cmd/internal/cli"
	"github.com/strongname/strongname/cmd/internal/doctor"
)

func newDoctorCommand() *cobra.Command {
	var settings settingsFlags
	var listen []string
	var postfixDir string
	cmd := &cobra.Command{
		Use:   "doctor",
		Short: "Check the settings, and that neither programs nor the mail relay can get past sin",
		Long: `Check sin's own settings; whether the running server gets through to the publishers of policies;
the host's set-up (who holds port 53, resolv.conf, nsswitch.conf and loops);
and Postfix's live configuration, for each known way by which mail to a strong address could miss the
delivery agent. Give it the settings of sin serve. Each finding comes with its fix.
It changes nothing in the host or in Postfix. Exit status 1 means that there is a problem.`,
		Example: `  sin doctor --config /etc/sin/sin.toml
  sin doctor --dns 127.0.0.1:53 --upstream 192.0.2.53
  sin doctor --postfix-config /etc/postfix-out`,
		Args: exactly(),
		RunE: func(cmd *cobra.Command, _ []string) error {
			c, err := settings.load(cmd)
			if err != nil {
				return err
			}
			if err := override(&c.DNS, listen); err != nil {
				return err
			}
			return printFindings(cmd, doctor.Check(cmd.Context(), c, postfixDir, newToolLogger(cmd, c)))
		},
	}
	settings.register(cmd)
	cmd.Flags().StringSliceVar(&listen, "dns", nil, "check the host for sin serving DNS on `ADDR`; repeatable")
	cmd.Flags().StringVar(&postfixDir, "postfix-config", "", "Postfix's configuration `DIR` (default: its own default)")
	return cmd
}

// printFindings fails if there is a problem among them.
func printFindings(cmd *cobra.Command, report doctor.Report) error {
	var page cli.Page
	for _, finding := range report {
		page.AddItem(string(finding.Level), strings.Split(finding.Text, "\n")...)
		if finding.Fix != "" {
			page.Add("  fix", strings.Split(finding.Fix, "\n")...)
		}
	}
	if err := page.Print(cmd.OutOrStdout()); err != nil {
		return err
	}
	if slices.ContainsFunc(report, func(f doctor.Finding) bool { return f.Level == doctor.Problem }) {
		return errReported
	}
	return nil
}
