package main

import (
	"encoding/pem"
	"fmt"
	"math/big"

	"github.com/spf13/cobra"

	"github.com/strongname/strongname/cmd/internal/cli"
	"github.com/strongname/strongname/udf"
)

// keyFormats are the values of --format.
var keyFormats = map[string]func(*udf.KeyPair) ([]byte, error){
	"pem":    func(pair *udf.KeyPair) ([]byte, error) { return asPEM("PRIVATE KEY", pair.PKCS8) },
	"der":    (*udf.KeyPair).PKCS8,
	"raw":    func(pair *udf.KeyPair) ([]byte, error) { return fmt.Appendf(nil, "%x\n", pair.Raw()), nil },
	"public": func(pair *udf.KeyPair) ([]byte, error) { return asPEM("PUBLIC KEY", pair.PublicKeyInfo) },
}

func newUDFDeriveCommand() *cobra.Command {
	var options udf.DeriveOptions
	var algorithmName, format, out string
	cmd := &cobra.Command{
		Use:   "derive [--algorithm NAME] [--name TEXT] [--format FORMAT] SEED|SHARE...",
		Short: "Print the key pair of a seed",
		Long: `Print the key that a seed (Z...), or enough of its shares, always gives.
Formats: pem and der are PKCS #8, raw is the private octets in hex, and public is the
public key as PEM. Ed448 has only raw and public.` + sourcesHelp,
		Example: `  sin udf derive --out key.pem seed.txt
  sin udf derive --name mail --format public share.1 share.3`,
		Args: oneOrMore("SEED"),
		RunE: func(cmd *cobra.Command, args []string) (err error) {
			encode := keyFormats[format]
			if encode == nil {
				return cli.Usagef("--format must be pem, der, raw or public")
			}
			if options.Algorithm, err = udf.ParseAlgorithm(algorithmName); err != nil {
				return cli.Usage(err)
			}
			seed, err := readSeed(cmd, args...)
			if err != nil {
				return err
			}
			if named, _, _ := seed.Specifier(); named == udf.AnyAlgorithm && options.Algorithm == udf.AnyAlgorithm {
				return cli.Usagef("the seed is for any algorithm: choose one with --algorithm")
			}
			pair, err := seed.Derive(options)
			if err != nil {
				return err
			}
			data, err := encode(pair)
			if err != nil {
				return fmt.Errorf("%w; see --format", err)
			}
			warnOfShortModulus(cmd, pair)
			return writeSecret(cmd, out, data)
		},
	}
	cmd.Flags().StringVar(&algorithmName, "algorithm", udf.AnyAlgorithm.String(), "the algorithm's `NAME`, if the seed is for any")
	cmd.Flags().StringVar(&options.Name, "name", "", "derive the independent key that has this `TEXT` as its name")
	cmd.Flags().BoolVar(&options.Draft13, "draft13", false, "reproduce the examples of draft 13, which follow another scheme")
	cmd.Flags().StringVar(&format, "format", "pem", "`FORMAT`: pem, der, raw or public")
	outFlag(cmd, &out)
	return cmd
}

func asPEM(label string, marshal func() ([]byte, error)) ([]byte, error) {
	der, err := marshal()
	if err != nil {
		return nil, err
	}
	return pem.EncodeToMemory(&pem.Block{Type: label, Bytes: der}), nil
}

func warnOfShortModulus(cmd *cobra.Command, pair *udf.KeyPair) {
	want, isRSA := map[udf.Algorithm]int{udf.RSA2048: 2048, udf.RSA3072: 3072, udf.RSA4096: 4096}[pair.Algorithm()]
	raw := pair.Raw()
	p, q := new(big.Int).SetBytes(raw[:len(raw)/2]), new(big.Int).SetBytes(raw[len(raw)/2:])
	if bits := p.Mul(p, q).BitLen(); isRSA && bits < want {
		complain(cmd.ErrOrStderr(), fmt.Sprintf("this key's modulus has %d bits and not %d, which some software refuses", bits, want))
	}
}
