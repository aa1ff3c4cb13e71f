package main

import (
	"fmt"

	"github.com/spf13/cobra"

	"github.com/strongname/strongname/policy"
)

func newPolicyForgetCommand() *cobra.Command {
	var store storeFlags
	cmd := &cobra.Command{
		Use:   "forget NAME|ADDRESS|FINGERPRINT",
		Short: "Remove a stored policy",
		Long: `Remove a name's policy from the state directory, or a fingerprint's for every domain. It is fetched
again when it is next needed. Until then a compatible name can get best effort, and an authority's
older rules are no longer refused. A running "sin serve" remembers it until it is restarted.
In a fleet, stop every node and run it on each, or they put it back.`,
		Example: `  sin policy forget mm--FINGERPRINT.example.com`,
		Args:    exactly("NAME, ADDRESS or FINGERPRINT"),
		RunE: func(cmd *cobra.Command, args []string) error {
			domain, fingerprints, err := parseStoredName(args[0])
			if err != nil {
				return err
			}
			return store.with(cmd, func(checker *policy.Checker) error {
				total := 0
				for _, fingerprint := range fingerprints {
					removed, err := checker.Forget(domain, fingerprint)
					if err != nil {
						return err
					}
					total += removed
				}
				if total == 0 {
					return errNotStored
				}
				_, err := fmt.Fprintln(cmd.OutOrStdout(), `forgotten; restart any running "sin serve"`)
				return err
			})
		},
	}
	store.register(cmd)
	return cmd
}
