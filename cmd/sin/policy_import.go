package main

import (
	"fmt"

	"github.com/spf13/cobra"

	"github.com/strongname/strongname/cmd/internal/lookup"
	"github.com/strongname/strongname/cmd/internal/verify"
	"github.com/strongname/strongname/policy"
)

func newPolicyImportCommand() *cobra.Command {
	var store storeFlags
	var update string
	cmd := &cobra.Command{
		Use:   "import [--update FILE] NAME|ADDRESS FILE",
		Short: "Store a policy that was handed over",
		Long: `Store a policy as if the name's domain had served it, so that the name works with no web server.
The file must match the name's fingerprint. It is you who vouch that the name is genuine.`,
		Example: `  sin policy import alice@example.com.mm--FINGERPRINT policy.json
  sin policy import --update update.json mm--FINGERPRINT.example.com authority`,
		Args: exactly("NAME or ADDRESS", "FILE"),
		RunE: func(cmd *cobra.Command, args []string) error {
			target, err := lookup.ParseStrong(args[0])
			if err != nil {
				return err
			}
			if err := stdinOnce(args[1], update); err != nil {
				return err
			}
			var document *policy.Document
			var domain string
			if err := withFile(cmd, args[1], func(data []byte) error {
				document, domain, err = verify.Policy(target.Domain, data)
				return err
			}); err != nil {
				return err
			}
			if document, err = withUpdate(cmd, document, update); err != nil {
				return err
			}
			return store.with(cmd, func(checker *policy.Checker) error {
				if err := checker.Import(cmd.Context(), domain, document); err != nil {
					return err
				}
				result := checker.Check(cmd.Context(), target.Domain, policy.OriginOperator)
				if result.Status != policy.Verified {
					return fmt.Errorf("stored for %s, but the name is %s: %s", domain, result.Status, result.Reason)
				}
				_, err := fmt.Fprintf(cmd.OutOrStdout(), "stored for %s; the name is verified\n", domain)
				return err
			})
		},
	}
	store.register(cmd)
	cmd.Flags().StringVar(&update, "update", "", "an authority's signed rules, from this `FILE`")
	return cmd
}
