package main

import (
	"github.com/spf13/cobra"

	"github.com/strongname/strongname/cmd/internal/explain"
)

func newUDFExplainCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "explain TEXT",
		Short: "Say what a UDF, strong name, ni: name or crypto-condition is, and how strong",
		Long:  `Say what a string is, and how strong. It uses no network, and does not repeat a secret.` + sourcesHelp,
		Example: `  sin udf explain MDDK-7N6A-727A-JZNO-STRX-XKS7-DJAF
  sin udf explain alice@example.com.mm--mb2gk-6duf5-ygyyl-jny5e-rwshz
  sin udf explain 'nih:sha-256-32;53269057;b'`,
		Args: exactly("TEXT"),
		RunE: func(cmd *cobra.Command, args []string) error {
			text, _, err := readSecret(cmd, args[0])
			if err != nil {
				return err
			}
			page, err := explain.Text(text)
			if err != nil {
				return err
			}
			return page.Print(cmd.OutOrStdout())
		},
	}
}
