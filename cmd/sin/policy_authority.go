package main

import (
	"cmp"
	"crypto"
	"crypto/rsa"
	"errors"
	"fmt"
	"os"
	"runtime"
	"strings"

	"github.com/spf13/cobra"

	"github.com/strongname/strongname/cmd/internal/authoring"
	"github.com/strongname/strongname/cmd/internal/cli"
	"github.com/strongname/strongname/cmd/internal/udflist"
	"github.com/strongname/strongname/internal/keyfile"
	"github.com/strongname/strongname/internal/textfile"
	"github.com/strongname/strongname/policy/condition"
	"github.com/strongname/strongname/udf"
	"github.com/strongname/strongname/udf/locator"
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
		if text, _ := textfile.Decode(data); strings.HasPrefix(string(text), "cc:") {
			holder, err = condition.Parse(strings.TrimSpace(string(text)))
			return err
		}
		key, err := parseHolderKey(data)
		if err == nil {
			holder, err = holderOf(key.Public)
		}
		return err
	})
	return holder, err
}

func holderOf(public crypto.PublicKey) (condition.Condition, error) {
	if key, isRSA := public.(*rsa.PublicKey); isRSA && key.N.BitLen() < advisedRSABits {
		return condition.Condition{}, fmt.Errorf("the RSA key has %d bits and the least is %d", key.N.BitLen(), advisedRSABits)
	}
	return condition.FromKey(public)
}

// parseHolderKey reads a key, a seed, or enough shares of one.
func parseHolderKey(data []byte) (keyfile.Key, error) {
	key, err := keyfile.Parse(data)
	if !errors.Is(err, keyfile.ErrNoKey) {
		return key, err
	}
	text, _ := textfile.Decode(data) // what is not text is no seed
	values, err := udflist.Parse(string(text))
	if err != nil {
		return key, fmt.Errorf("it is neither a key in PEM or DER nor a seed or shares: %w", err)
	}
	return keyFromSeed(values)
}

func keyFromSeed(values []locator.URI) (key keyfile.Key, err error) {
	seed := values[0].Value
	if len(values) > 1 || seed.Kind() == udf.KindShare {
		if seed, err = recoverAs(udf.KindSeed, values); err != nil {
			return key, err
		}
	}
	pair, err := seed.Derive(udf.DeriveOptions{})
	if err != nil {
		return key, err
	}
	if key.Signer, err = pair.Signer(); err == nil {
		key.Public = key.Signer.Public()
	}
	return key, err
}

// readSigningKey takes one file, or several that hold shares.
func readSigningKey(cmd *cobra.Command, paths []string) (crypto.Signer, error) {
	var all []byte
	for _, path := range paths {
		if info, err := os.Stat(path); path != "-" && err == nil && info.Mode().IsRegular() && info.Mode().Perm()&0o077 != 0 && runtime.GOOS != "windows" {
			return nil, fmt.Errorf("other users can read %s; run: chmod 600 %[1]s", path)
		}
		data, err := readLimited(cmd, path, keyfile.MaxSize)
		if err != nil {
			return nil, err
		}
		if len(paths) > 1 {
			data, _ = textfile.Decode(data) // shares are text
			data = append(data, '\n')
		}
		all = append(all, data...)
	}
	key, err := parseHolderKey(all)
	if err == nil && key.Signer == nil {
		err = errors.New("it has no private key")
	}
	if err != nil {
		return nil, fmt.Errorf("--key: %w", err)
	}
	return key.Signer, nil
}
