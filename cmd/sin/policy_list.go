package main

import (
	"fmt"
	"io"
	"text/tabwriter"
	"time"

	"github.com/spf13/cobra"

	"github.com/strongname/strongname/cmd/internal/cli"
	"github.com/strongname/strongname/internal/printable"
	"github.com/strongname/strongname/policy"
	"github.com/strongname/strongname/udf/name"
)

// A storedReport's JSON is a public interface. Without a type, only the fact
// that the policy was seen is stored.
type storedReport struct {
	Domain      string      `json:"domain"`
	Fingerprint string      `json:"fingerprint"`
	Type        policy.Type `json:"type,omitempty"`
	Origin      string      `json:"origin"`
	Saved       time.Time   `json:"saved"`
	Expires     time.Time   `json:"expires,omitzero"`
}

func newPolicyListCommand() *cobra.Command {
	var store storeFlags
	var asJSON bool
	cmd := &cobra.Command{
		Use:     "list",
		Short:   "List the stored policies",
		Example: `  sin policy list --json`,
		Args:    exactly(),
		RunE: func(cmd *cobra.Command, _ []string) error {
			return store.with(cmd, func(checker *policy.Checker) error {
				all, err := checker.Stored()
				if err != nil {
					return err
				}
				reports := []storedReport{}
				for _, stored := range all {
					fingerprint, _ := stored.Digest.Truncate(name.MaxPrecision) // a stored digest is longer
					report := storedReport{Domain: stored.Domain, Fingerprint: fingerprint.String(), Origin: stored.Origin.String(), Saved: stored.Saved.UTC().Truncate(time.Second)}
					if stored.Document != nil {
						report.Type, report.Expires = stored.Document.Type(), stored.Document.Expires().UTC()
					}
					reports = append(reports, report)
				}
				if asJSON {
					return cli.WriteJSON(cmd.OutOrStdout(), struct {
						Policies []storedReport `json:"policies"`
					}{reports})
				}
				return writeStored(cmd.OutOrStdout(), reports)
			})
		},
	}
	store.register(cmd)
	cmd.Flags().BoolVar(&asJSON, "json", false, "print the list as JSON")
	return cmd
}

func writeStored(w io.Writer, reports []storedReport) error {
	table := tabwriter.NewWriter(w, 0, 0, 2, ' ', 0)
	fmt.Fprintln(table, "DOMAIN\tFINGERPRINT\tFOR\tEXPIRES\tTYPE")
	for _, r := range reports {
		kind, expires := string(r.Type), "-"
		if kind == "" {
			kind = "(seen, not held)"
		}
		if !r.Expires.IsZero() {
			expires = r.Expires.Format(time.DateOnly)
		}
		fmt.Fprintf(table, "%s\t%s\t%s\t%s\t%s\n", printable.Line(r.Domain), r.Fingerprint, r.Origin, expires, kind)
	}
	return table.Flush()
}
