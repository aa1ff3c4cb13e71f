package main

import (
	"errors"
	"fmt"
	"os"
	"strings"

	"github.com/spf13/cobra"

	"github.com/strongname/strongname/cmd/internal/authoring"
	"github.com/strongname/strongname/cmd/internal/doctor"
	"github.com/strongname/strongname/cmd/internal/engine"
	"github.com/strongname/strongname/cmd/internal/lookup"
	"github.com/strongname/strongname/policy"
)

func newPolicyCheckCommand() *cobra.Command {
	var settings settingsFlags
	cmd := &cobra.Command{
		Use:   "check NAME|ADDRESS",
		Short: "Test a deployment as a stranger would meet it",
		Long: `Fetch a name's policy afresh, ignoring the state directory, and test what depends on it: discovery,
the digest, expiry, the compatible form's records, the recipient's key and every mail host.
No mail is sent. Exit status 1 means that there is a problem.`,
		Example: `  sin policy check alice@mm--FINGERPRINT.example.com`,
		Args:    exactly("NAME or ADDRESS"),
		RunE: func(cmd *cobra.Command, args []string) (err error) {
			target, err := lookup.ParseStrong(args[0])
			if err != nil {
				return err
			}
			c, err := settings.load(cmd)
			if err != nil {
				return err
			}
			if c.State, err = os.MkdirTemp("", "sin-check-"); err != nil {
				return err
			}
			defer func() { err = errors.Join(err, os.RemoveAll(c.State)) }()
			c.Strict = true
			e, err := engine.Start(c, newToolLogger(cmd, c))
			if err != nil {
				return err
			}
			defer e.Close()
			result := e.Checker.Check(cmd.Context(), target.Domain, policy.OriginOperator)
			report := checkPublication(result)
			if result.Status == policy.Verified {
				report = append(report, authoring.CheckDeployment(cmd.Context(), c.Prober(e.Checker), e.Forwarder, result, target.Local)...)
			}
			return printFindings(cmd, report)
		},
	}
	settings.register(cmd)
	return cmd
}

func checkPublication(result policy.Result) (report doctor.Report) {
	for _, finding := range result.Findings {
		if finding.Status == policy.Verified {
			report.Passed("%s matches the fingerprint", finding.URL)
			continue
		}
		lines := []string{fmt.Sprintf("%s: %s", finding.Status, finding.Reason)}
		for _, step := range finding.Steps {
			lines = append(lines, step.Action, "  "+step.Outcome)
		}
		report.Found(doctor.Problem, strings.Join(lines, "\n"), strings.Join(lookup.Advise(result), "\n"))
	}
	return report
}
