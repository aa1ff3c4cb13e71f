package main

import (
	"fmt"
	"os"

	"github.com/spf13/cobra"

	"github.com/strongname/strongname/cmd/internal/cli"
	"github.com/strongname/strongname/cmd/internal/udflist"
	"github.com/strongname/strongname/cmd/internal/verify"
	"github.com/strongname/strongname/udf"
)

func newUDFVerifyCommand() *cobra.Command {
	var contentType string
	var key macKeyFlags
	cmd := &cobra.Command{
		Use:   "verify [--type TYPE] [--key KEY | --key-file FILE] UDF FILE",
		Short: "Check a file against a fingerprint or an authenticator",
		Long: `Check a file against a fingerprint, or with its key against an authenticator.
"-" is standard input. Without --type, the types of policy documents are tried, and
then text/plain and application/octet-stream.`,
		Example: `  sin udf verify --type text/plain MDDK-7N6A-727A-JZNO-STRX-XKS7-DJAF note.txt
  sin udf verify mm--FINGERPRINT policy.json
  sin udf verify --key-file nonce.txt AUTHENTICATOR note.txt`,
		Args: exactly("UDF", "FILE"),
		RunE: func(cmd *cobra.Command, args []string) error {
			fingerprint, err := parseFingerprint(args[0], contentType)
			if err != nil {
				return err
			}
			if fingerprint.Key, err = key.readFor(cmd, fingerprint.UDF, args[1]); err != nil {
				return err
			}
			_, matched, err := verifyFile(cmd, fingerprint, args[1])
			if err != nil {
				return err
			}
			_, err = fmt.Fprintf(cmd.OutOrStdout(), "ok: matches as %s (%d bits, work factor %d)\n", matched, fingerprint.UDF.Precision(), fingerprint.UDF.WorkFactor())
			return err
		},
	}
	cmd.Flags().StringVar(&contentType, "type", "", "the content `TYPE` that the fingerprint was made with")
	key.register(cmd)
	return cmd
}

// parseFingerprint takes "" for the usual types.
func parseFingerprint(text, contentType string) (verify.Fingerprint, error) {
	uris, err := udflist.Parse(udflist.TrimPrefix(text))
	if err != nil {
		if _, statErr := os.Stat(text); statErr == nil {
			return verify.Fingerprint{}, cli.Usagef("%s is a file; give the fingerprint itself first, and then the file", text)
		}
		return verify.Fingerprint{}, cli.Usagef("the fingerprint: %w", err)
	}
	if len(uris) > 1 {
		return verify.Fingerprint{}, cli.Usagef("give one fingerprint, not %d", len(uris))
	}
	if contentType == "" {
		return verify.Fingerprint{UDF: uris[0].Value, Types: append(verify.PolicyTypes(), "text/plain", "application/octet-stream")}, nil
	}
	return verify.Fingerprint{UDF: uris[0].Value, Types: []string{contentType}}, nil
}

// verifyFile returns the file's hash and the type that it matches as.
func verifyFile(cmd *cobra.Command, fingerprint verify.Fingerprint, path string) (udf.Content, string, error) {
	if err := fingerprint.CheckUsable(); err != nil {
		return udf.Content{}, "", err
	}
	input, err := openInput(cmd, path)
	if err != nil {
		return udf.Content{}, "", err
	}
	defer input.Close()
	return fingerprint.Read(input)
}
