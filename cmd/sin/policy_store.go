package main

import (
	"errors"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/strongname/strongname/cmd/internal/engine"
	"github.com/strongname/strongname/internal/textfile"
	"github.com/strongname/strongname/policy"
	"github.com/strongname/strongname/udf"
	"github.com/strongname/strongname/udf/name"
)

// storeFlags are those of commands that use the stores and fetch nothing.
type storeFlags struct{ settingsFlags }

func (f *storeFlags) with(cmd *cobra.Command, use func(*policy.Checker) error) error {
	c, err := f.load(cmd)
	if err != nil {
		return err
	}
	e, err := engine.OpenStores(c, newToolLogger(cmd, c))
	if err != nil {
		return err
	}
	defer e.Close()
	return use(e.Checker)
}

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
			target, err := parseStrong(args[0])
			if err != nil {
				return err
			}
			if err := stdinOnce(args[1], update); err != nil {
				return err
			}
			var document *policy.Document
			var domain string
			if err := withFile(cmd, args[1], func(data []byte) error {
				document, domain, err = matchLabel(target.Domain, data)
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

// matchLabel returns the document that one of a name's labels is for, and the domain to store it under.
func matchLabel(strong name.Name, data []byte) (*policy.Document, string, error) {
	for _, label := range strong.Labels() {
		c := claim{fingerprint: label.Fingerprint, types: policyTypes()}
		matchingType := func(data []byte) policy.Type { return policy.Type(c.matchingType(label.Fingerprint.Hash().Sum(data))) }
		if err := label.Fingerprint.CheckStrength(); err != nil {
			return nil, "", err
		}
		if kind, domains := matchingType(data), label.SearchDomains(); kind != "" && len(domains) > 0 {
			document, err := policy.Parse(kind, label.Fingerprint.Hash(), data)
			return document, domains[0], err
		}
		if edit := textfile.FindEdit(data, func(original []byte) bool { return matchingType(original) != "" }); edit != "" {
			return nil, "", fmt.Errorf("%w, but would without an editor's change: %s", udf.ErrMismatch, edit)
		}
	}
	return nil, "", udf.ErrMismatch
}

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
					if total += removed; err != nil {
						return err
					}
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

var errNotStored = errors.New(`no such policy is stored; "sin policy list" shows those that are`)

// parseStoredName returns "" as the domain of a bare fingerprint.
func parseStoredName(text string) (domain string, fingerprints []udf.UDF, _ error) {
	if fingerprint, err := udf.Parse(trimUDF(text)); err == nil {
		return "", []udf.UDF{fingerprint}, fingerprint.CheckStrength()
	}
	target, err := parseStrong(text)
	for _, label := range target.Domain.Labels() {
		fingerprints = append(fingerprints, label.Fingerprint)
	}
	return target.Domain.Plain(), fingerprints, err
}
