package main

import (
	"encoding/hex"
	"fmt"
	"strings"

	"github.com/spf13/cobra"

	"github.com/strongname/strongname/cmd/internal/cli"
	"github.com/strongname/strongname/udf/ni"
)

var niForms = []struct {
	name  string
	write func(ni.Name) (string, error)
}{
	{"ni", func(n ni.Name) (string, error) { return n.String(), nil }},
	{"nih", func(n ni.Name) (string, error) { return n.NIH(), nil }},
	{"nih-numeric", ni.Name.NumericNIH},
	{"url", func(n ni.Name) (string, error) { return n.WellKnownURL("https") }},
	{"http-url", func(n ni.Name) (string, error) { return n.WellKnownURL("http") }},
	{"segment", func(n ni.Name) (string, error) { return n.Segment(), nil }},
	{"binary", func(n ni.Name) (string, error) {
		data, err := n.Binary()
		return hex.EncodeToString(data), err
	}},
}

func niFormList() string {
	var names []string
	for _, form := range niForms {
		names = append(names, form.name)
	}
	return strings.Join(names, ", ")
}

func formatHashName(n ni.Name, formName string) (string, error) {
	for _, form := range niForms {
		if form.name != formName {
			continue
		}
		if strings.HasSuffix(formName, "url") && n.Authority() == "" {
			return "", cli.Usagef("a URL needs a host; give --authority")
		}
		text, err := form.write(n)
		if err != nil {
			return "", cli.Usagef("--to %s: %w", formName, err)
		}
		return text, nil
	}
	return "", cli.Usagef("--to %q is not one of %s", formName, niFormList())
}

func newNIConvertCommand() *cobra.Command {
	var hints niHintFlags
	var to string
	cmd := &cobra.Command{
		Use:   "convert [--to FORM] NAME",
		Short: "Write a hash name in another form",
		Long: `Write a hash name in another form, or without --to in every form that it has.
NAME may be in any form. The binary one is read and written in hex.`,
		Example: `  sin ni convert --to nih 'ni:///sha-256-32;f4OxZQ'
  sin ni convert --to url --authority example.com 'nih:6;7f83-b165;f'`,
		Args: exactly("NAME"),
		RunE: func(cmd *cobra.Command, args []string) error {
			n, err := parseHashName(args[0])
			if err != nil {
				return err
			}
			if n, err = hints.apply(cmd, n); err != nil {
				return err
			}
			text := everyNIForm(n)
			if to != "" {
				if text, err = formatHashName(n, to); err != nil {
					return err
				}
			}
			_, err = fmt.Fprintln(cmd.OutOrStdout(), text)
			return err
		},
	}
	hints.register(cmd)
	cmd.Flags().StringVar(&to, "to", "", "print only this `FORM`: "+niFormList())
	return cmd
}

func everyNIForm(n ni.Name) string {
	var lines []string
	for _, form := range niForms {
		if text, err := form.write(n); err == nil {
			lines = append(lines, fmt.Sprintf("%-12s %s", form.name, text))
		}
	}
	return strings.Join(lines, "\n")
}
