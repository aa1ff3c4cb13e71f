package main

import (
	"cmp"
	"errors"
	"strings"

	"github.com/spf13/cobra"

	"github.com/strongname/strongname/cmd/internal/authoring"
	"github.com/strongname/strongname/cmd/internal/cli"
	"github.com/strongname/strongname/policy/condition"
)

func (f *newPolicyFlags) newAuthority(cmd *cobra.Command, files []string) error {
	if len(files) > 0 {
		return cli.Usagef("an authority has no rules of its own; make those in a second step, with --serial")
	}
	if f.out == "-" {
		return cli.Usagef("an authority is two files, so --out needs a name")
	}
	signing := &authoring.Signing{Threshold: f.threshold}
	for _, source := range f.holders {
		holder, err := readHolder(cmd, source)
		if err != nil {
			return err
		}
		signing.Holders = append(signing.Holders, holder)
	}
	authority, err := signing.Authority()
	if err != nil {
		return cli.Usage(err)
	}
	holders, err := signing.Encode()
	out := cmp.Or(f.out, "authority")
	if err := cmp.Or(err, checkNewFile(out), checkNewFile(out+authoring.HoldersSuffix)); err != nil {
		return err
	}
	if err := errors.Join(writeNewFile(out+authoring.HoldersSuffix, holders, 0o644), writeNewFile(out, authority.Bytes(), 0o644)); err != nil {
		return err
	}
	var page cli.Page
	page.Add("wrote", out, out+authoring.HoldersSuffix+", which signing needs; neither is secret")
	describePolicy(&page, authority, f.domains)
	page.Add("note", "These holders and this threshold make one authority, with one set of rules at a time.", "Those must list every domain at which you use it.")
	page.Add("next", "sin policy new --domain "+strings.Join(f.domains, ",")+" --serial 1 --out rules.json FILE...")
	return page.Print(cmd.OutOrStdout())
}

func readHolder(cmd *cobra.Command, source string) (holder condition.Condition, err error) {
	if strings.HasPrefix(source, "cc:") {
		return condition.Parse(source)
	}
	err = withFile(cmd, source, func(data []byte) error {
		holder, err = authoring.ParseHolder(data)
		return err
	})
	return holder, err
}
