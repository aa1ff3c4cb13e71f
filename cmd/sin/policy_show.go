package main

import (
	"errors"
	"os"

	"github.com/spf13/cobra"

	"github.com/strongname/strongname/cmd/internal/cli"
	"github.com/strongname/strongname/internal/dnsname"
	"github.com/strongname/strongname/policy"
)

func newPolicyShowCommand() *cobra.Command {
	var store storeFlags
	var update, raw string
	var domains []string
	var sha3 bool
	cmd := &cobra.Command{
		Use:   "show FILE|NAME|ADDRESS|FINGERPRINT",
		Short: "Describe a policy file, or a stored policy",
		Long: `Print a policy's fingerprint, its names and what it demands. It uses no network.
With --raw, print its exact bytes instead, to hand over for "sin policy import".`,
		Example: `  sin policy show policy.json
  sin policy show --update update.json authority
  sin policy show --raw alice@example.com.mm--FINGERPRINT >policy.json
  sin policy show --raw=update alice@example.com.mm--FINGERPRINT >update.json`,
		Args: exactly("FILE, NAME, ADDRESS or FINGERPRINT"),
		RunE: func(cmd *cobra.Command, args []string) (err error) {
			var document *policy.Document
			domain, _, nameErr := parseStoredName(args[0])
			_, statErr := os.Stat(args[0])
			switch {
			case statErr == nil || nameErr != nil:
				document, err = readPolicy(cmd, args[0], update, hashFor(sha3))
			case update != "":
				return cli.Usagef("--update goes with an authority's file, and there is no file %q", args[0])
			default:
				document, domain, err = findStored(cmd, &store, args[0])
			}
			if err != nil {
				return err
			}
			if raw != "" {
				return writeRaw(cmd, document, raw)
			}
			if len(domains) == 0 {
				domains = document.Domains()
			}
			if len(domains) == 0 && nameErr == nil {
				domains = []string{domain}
			}
			var page cli.Page
			describePolicy(&page, document, domains)
			return page.Print(cmd.OutOrStdout())
		},
	}
	store.register(cmd)
	flags := cmd.Flags()
	flags.StringVar(&update, "update", "", "with an authority's file, its signed rules from this `FILE`")
	flags.StringSliceVar(&domains, "domain", nil, "print the names at this `DOMAIN` (default: those of the policy)")
	flags.BoolVar(&sha3, "sha3", false, "give a file's SHA3-512 fingerprint (K...)")
	flags.StringVar(&raw, "raw", "", "print the exact bytes of a `PART`: document, or an authority's update")
	flags.Lookup("raw").NoOptDefVal = "document"
	return cmd
}

func findStored(cmd *cobra.Command, store *storeFlags, text string) (document *policy.Document, servedBy string, _ error) {
	domain, fingerprints, err := parseStoredName(text)
	if err != nil {
		return nil, "", err
	}
	if len(fingerprints) > 1 {
		return nil, "", cli.Usagef("the name has several fingerprints; give one of them")
	}
	err = store.with(cmd, func(checker *policy.Checker) error {
		all, err := checker.Stored()
		for _, stored := range all {
			if stored.Document != nil && stored.Digest.HasPrefix(fingerprints[0]) && (domain == "" || dnsname.Within(domain, stored.Domain)) {
				document, servedBy = stored.Document, stored.Domain
				return nil
			}
		}
		return errors.Join(err, errNotStored)
	})
	return document, servedBy, err
}

func writeRaw(cmd *cobra.Command, document *policy.Document, part string) error {
	data, known := map[string][]byte{"document": document.Bytes(), "update": document.Update()}[part]
	if !known {
		return cli.Usagef("--raw takes document or update, not %q", part)
	}
	if data == nil {
		return errors.New("there is no update: it is no authority, or its rules are not here")
	}
	_, err := cmd.OutOrStdout().Write(data)
	return err
}
