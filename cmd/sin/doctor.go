package main

import (
	"errors"
	"fmt"
	"os"
	"runtime"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/strongname/strongname/cmd/internal/cli"
	"github.com/strongname/strongname/cmd/internal/config"
	"github.com/strongname/strongname/cmd/internal/doctor"
	"github.com/strongname/strongname/cmd/internal/engine"
)

func newDoctorCommand() *cobra.Command {
	var settings settingsFlags
	var listen []string
	var postfixDir string
	cmd := &cobra.Command{
		Use:   "doctor",
		Short: "Check the settings, and that neither programs nor the mail relay can get past sin",
		Long: `Check sin's own settings; the host's set-up (who holds port 53, resolv.conf, nsswitch.conf and loops);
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
			return printFindings(cmd, slices.Concat(checkSettings(cmd, c), checkHost(c), checkRelay(cmd, c, postfixDir)))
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

func checkSettings(cmd *cobra.Command, c config.Config) (report doctor.Report) {
	if e, err := engine.Start(c, newToolLogger(cmd, c)); err != nil {
		report.Found(doctor.Problem, "sin cannot start", err.Error())
	} else {
		report.Passed("upstreams %v, state in %s", engine.Labels(e.ForwarderOptions.Upstreams), e.StateDir)
		e.Close()
	}
	if _, err := c.AgentOptions(); err != nil {
		report.Found(doctor.Problem, "the delivery agent cannot start", err.Error())
	}
	if c.AnswerMandatoryMX {
		report.Found(doctor.Note, "a relay that uses this resolver and knows no SINs will deliver to mandatory names unprotected", "remove answer_mandatory_mx")
	}
	return report
}

func checkHost(c config.Config) (report doctor.Report) {
	if runtime.GOOS != "linux" {
		report.Found(doctor.Note, "the host's set-up can be checked only on Linux", "make sin's address the only DNS server in the system's network settings")
		return report
	}
	return doctor.CheckHost(os.DirFS("/"), c)
}

func checkRelay(cmd *cobra.Command, c config.Config, postfixDir string) (report doctor.Report) {
	if len(c.DNS) > 0 && !c.ServesMail() && postfixDir == "" {
		if doctor.HasPostfix() {
			report.Found(doctor.Note, "Postfix was not checked, because these settings have no mail service", "to check it, add --postfix-config /etc/postfix")
		}
		return report
	}
	report, err := doctor.CheckPostfix(cmd.Context(), postfixDir, c)
	switch {
	case err == nil:
	case postfixDir == "" && errors.Is(err, doctor.ErrNoPostfix):
		report.Found(doctor.Note, "there is no Postfix here, and no other relay can be checked", "for Exim or OpenSMTPD, send a test message as docs/guides/postmaster.md says")
	default:
		report.Found(doctor.Problem, fmt.Sprintf("cannot read Postfix's configuration: %v", err), "name its directory with --postfix-config, and run as a user who can read its tables")
	}
	return report
}
