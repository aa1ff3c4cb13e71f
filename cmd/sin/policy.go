package main

import (
	"fmt"

	"github.com/spf13/cobra"

	"github.com/strongname/strongname/cmd/internal/authoring"
	"github.com/strongname/strongname/cmd/internal/cli"
	"github.com/strongname/strongname/policy"
	"github.com/strongname/strongname/udf"
	"github.com/strongname/strongname/udf/name"
)

// Room for a key ring, or for signed rules.
const maxPolicyInput = 4 << 20

func newPolicyCommand() *cobra.Command {
	return redactErrors(group("policy", "Make, sign, publish and check policies, and manage those stored here",
		newPolicyNewCommand(), newPolicySignCommand(), newPolicyPublishCommand(), newPolicyServeCommand(), newPolicyCheckCommand(),
		newPolicyShowCommand(), newPolicyImportCommand(), newPolicyListCommand(), newPolicyForgetCommand(),
	))
}

// withFile passes a file's content on, and puts its name before any error.
func withFile(cmd *cobra.Command, path string, use func([]byte) error) error {
	data, err := readLimited(cmd, path, maxPolicyInput)
	if err != nil {
		return err
	}
	if err := use(data); err != nil {
		return fmt.Errorf("%s: %w", cli.InputName(path), err)
	}
	return nil
}

// readPolicy reads a document of any type, and an authority's update if a path is given.
func readPolicy(cmd *cobra.Command, path, updatePath string, hash udf.Hash) (document *policy.Document, _ error) {
	if err := stdinOnce(path, updatePath); err != nil {
		return nil, err
	}
	err := withFile(cmd, path, func(data []byte) (err error) {
		document, err = authoring.Recognise(data, hash)
		return err
	})
	if err != nil {
		return nil, err
	}
	return withUpdate(cmd, document, updatePath)
}

func withUpdate(cmd *cobra.Command, document *policy.Document, path string) (*policy.Document, error) {
	if path == "" {
		return document, nil
	}
	err := withFile(cmd, path, func(update []byte) (err error) {
		document, err = authoring.ApplyUpdate(document, update)
		return err
	})
	return document, err
}

// describePolicy adds a document's fingerprint, its names at some domains and its rules.
func describePolicy(page *cli.Page, document *policy.Document, domains []string) {
	fingerprint := authoring.Fingerprints(document)[0]
	page.Add("type", string(document.Type()))
	page.Add("fingerprint", fingerprint.String())
	for _, form := range []name.Form{name.Compatible, name.Mandatory} {
		for _, domain := range domains {
			if strong, err := name.New(domain, fingerprint, form); err != nil {
				page.Add(string(form), fmt.Sprintf("none at %s: %v", domain, err))
			} else {
				page.Add(string(form), "you@"+strong.String())
			}
		}
	}
	page.Add("demands", document.Demands()...)
}
