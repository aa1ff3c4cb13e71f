package main

import (
	"github.com/spf13/cobra"

	"github.com/strongname/strongname/udf"
)

func newUDFCommand() *cobra.Command {
	return redactErrors(group("udf", "Make and check fingerprints, keys, shares and encrypted links",
		newUDFDigestCommand(), newUDFMACCommand(), newUDFVerifyCommand(), newUDFImproveCommand(), newUDFCompressCommand(),
		newUDFNonceCommand(), newUDFKeyCommand(), newUDFSplitCommand(), newUDFRecoverCommand(),
		newUDFSeedCommand(), newUDFDeriveCommand(), newUDFOIDCommand(),
		newUDFSealCommand(), newUDFOpenCommand(), newUDFGetCommand(), newUDFQRCommand(), newUDFExplainCommand(),
	))
}

func hashInput(cmd *cobra.Command, path string, hash udf.Hash) (udf.Content, error) {
	input, err := openInput(cmd, path)
	if err != nil {
		return udf.Content{}, err
	}
	defer input.Close()
	return hash.SumReader(input)
}
