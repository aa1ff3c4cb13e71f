package main

import (
	"io"
	"os"

	"github.com/spf13/cobra"

	"github.com/strongname/strongname/udf"
)

func newUDFCommand() *cobra.Command {
	return group("udf", "Make and check fingerprints", newUDFDigestCommand(), newUDFVerifyCommand())
}

// openInput takes "-" for standard input.
func openInput(cmd *cobra.Command, path string) (io.ReadCloser, error) {
	if path == "-" {
		return io.NopCloser(cmd.InOrStdin()), nil
	}
	return os.Open(path)
}

// hashInput also copies what it reads to head.
func hashInput(cmd *cobra.Command, path string, hash udf.Hash, head io.Writer) (udf.Content, error) {
	input, err := openInput(cmd, path)
	if err != nil {
		return udf.Content{}, err
	}
	defer input.Close()
	return hash.SumReader(io.TeeReader(input, head))
}
