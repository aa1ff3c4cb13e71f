package main

import (
	"fmt"

	"github.com/spf13/cobra"

	"github.com/strongname/strongname/cmd/internal/cli"
	"github.com/strongname/strongname/udf"
)

const (
	defaultKeyBits  = 128
	defaultSeedBits = 256
)

func newUDFNonceCommand() *cobra.Command {
	return randomCommand("nonce", "Print a random nonce (N...), such as the key of an authenticator", defaultKeyBits, udf.NewNonce)
}

func newUDFKeyCommand() *cobra.Command {
	return randomCommand("key", "Print a random encryption key (E...)", defaultKeyBits, udf.NewKey)
}

func newUDFSeedCommand() *cobra.Command {
	var algorithmName, useName string
	cmd := randomCommand("seed", "Print a random seed (Z...) that a key pair is derived from", defaultSeedBits, func(bits int) (udf.UDF, error) {
		algorithm, err := udf.ParseAlgorithm(algorithmName)
		if err != nil {
			return udf.UDF{}, err
		}
		use, err := udf.ParseUse(useName)
		if err != nil {
			return udf.UDF{}, err
		}
		return udf.NewSeed(algorithm, use, bits)
	})
	cmd.Example = `  sin udf seed --algorithm P-256 --use signature --out seed.txt
  sin udf derive --out key.pem seed.txt`
	cmd.Flags().StringVar(&algorithmName, "algorithm", udf.Ed25519.String(),
		"`NAME`: X25519, X448, Ed25519, Ed448, P-256, P-384, P-521, RSA-2048, RSA-3072, RSA-4096 or any")
	cmd.Flags().StringVar(&useName, "use", udf.AnyUse.String(), "`USE`: encryption, signature, authentication or any")
	return cmd
}

func randomCommand(name, short string, defaultBits int, generate func(bits int) (udf.UDF, error)) *cobra.Command {
	var bits int
	var out string
	cmd := &cobra.Command{
		Use: name, Short: short, Args: exactly(),
		Example: fmt.Sprintf("  sin udf %s --bits 256 --out %[1]s.txt", name),
		RunE: func(cmd *cobra.Command, _ []string) error {
			value, err := generate(bits)
			if err != nil {
				return cli.Usage(err)
			}
			return writeSecret(cmd, out, fmt.Appendln(nil, value))
		},
	}
	cmd.Flags().IntVar(&bits, "bits", defaultBits, "how much randomness: `N` is a multiple of 8, from 128 up")
	outFlag(cmd, &out)
	return cmd
}
