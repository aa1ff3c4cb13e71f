package main

import (
	"cmp"
	"crypto"
	"errors"
	"fmt"
	"os"
	"runtime"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/strongname/strongname/cmd/internal/authoring"
	"github.com/strongname/strongname/cmd/internal/cli"
	"github.com/strongname/strongname/internal/keyfile"
	"github.com/strongname/strongname/internal/textfile"
	"github.com/strongname/strongname/udf"
)

type signFlags struct {
	authority, out string
	keys           []string
	confirmed      bool
}

func newPolicySignCommand() *cobra.Command {
	var f signFlags
	cmd := &cobra.Command{
		Use:   "sign --key KEY [--authority FILE --out UPDATE] FILE",
		Short: "Sign an authority's rules, one holder after another",
		Long: `Show an authority's next rules, and add one holder's signature. The first holder names the
rules and the authority. Each later one needs only the file that the first wrote, which is
updated in place. With the last signature it becomes the update to publish.

KEY is a file with mode 0600, or "-". It holds an Ed25519 or RSA key, a seed, or shares of a seed.`,
		Example: `  sin policy sign --key a.key --authority authority --out update.json rules.json
  sin policy sign --key share.1 --key share.3 update.json`,
		Args: exactly("FILE"),
		RunE: func(cmd *cobra.Command, args []string) error { return f.sign(cmd, args[0]) },
	}
	cmd.Flags().StringArrayVar(&f.keys, "key", nil, "the holder's `KEY`; repeat it for shares")
	cmd.Flags().StringVar(&f.authority, "authority", "", "the authority's `FILE`, with its "+authoring.HoldersSuffix+" file beside it")
	cmd.Flags().StringVarP(&f.out, "out", "o", "", "write to this new `FILE`")
	cmd.Flags().BoolVarP(&f.confirmed, "yes", "y", false, "do not ask")
	return cmd
}

func (f signFlags) sign(cmd *cobra.Command, path string) error {
	inputs := append([]string{path}, f.keys...)
	switch {
	case len(f.keys) == 0:
		return cli.Usagef("--key is needed")
	case slices.Contains(inputs, "-") && !f.confirmed:
		return cli.Usagef(`with "-" there is no way to ask, so give --yes`)
	case path == "-" && f.out == "":
		return cli.Usagef(`with "-" there is no file to update, so give --out`)
	}
	if err := stdinOnce(inputs...); err != nil {
		return err
	}
	signing, err := f.load(cmd, path)
	if err != nil {
		return err
	}
	key, err := readSigningKey(cmd, f.keys)
	if err != nil {
		return err
	}
	holder, err := authoring.HolderOf(key.Public())
	if err != nil {
		return err
	}
	number, err := signing.HolderNumber(holder)
	if err != nil {
		return err
	}
	page, err := describeSigning(signing)
	if err != nil {
		return err
	}
	if err := confirm(cmd, page, fmt.Sprintf("Sign these rules as holder %d?", number), f.confirmed); err != nil {
		return err
	}
	if err := signing.Sign(key); err != nil {
		return err
	}
	return f.save(cmd, signing, path)
}

func (f signFlags) load(cmd *cobra.Command, path string) (signing *authoring.Signing, err error) {
	var holders *authoring.Signing
	if f.authority != "" {
		holders, err = readHolders(cmd, strings.TrimSuffix(f.authority, authoring.HoldersSuffix))
	}
	if err = cmp.Or(err, f.checkOut()); err != nil {
		return nil, err
	}
	err = withFile(cmd, path, func(data []byte) error {
		signing, err = authoring.ParseSigning(data)
		switch {
		case errors.Is(err, authoring.ErrNotSigning) && strings.Contains(string(data), `"fulfillment"`):
			return errors.New("it has all the signatures that it needs, and can be published")
		case errors.Is(err, authoring.ErrNotSigning) && (holders == nil || f.out == ""):
			return cli.Usagef("the first signature needs --authority and --out")
		case errors.Is(err, authoring.ErrNotSigning):
			signing = holders
			return signing.Begin(data)
		case err == nil && signing.Rules == nil:
			return errors.New("it lists holders, and no rules")
		case err == nil && holders != nil && (holders.Threshold != signing.Threshold || !slices.Equal(holders.Holders, signing.Holders)):
			return errors.New("it is for another authority than --authority")
		}
		return err
	})
	if err == nil && !signing.Rules.Expires().After(time.Now()) {
		err = errors.New("the rules have expired")
	}
	return signing, err
}

func readHolders(cmd *cobra.Command, authorityPath string) (holders *authoring.Signing, _ error) {
	named, err := readPolicy(cmd, authorityPath, "", udf.SHA2)
	if err != nil {
		return nil, err
	}
	err = withFile(cmd, authorityPath+authoring.HoldersSuffix, func(data []byte) error {
		if holders, err = authoring.ParseSigning(data); err != nil {
			return err
		}
		if own, err := holders.Authority(); err != nil || own.Digest() != named.Digest() {
			return fmt.Errorf("it lists the holders of another authority than %s, or an editor has changed that file", authorityPath)
		}
		return nil
	})
	return holders, err
}

func (f signFlags) checkOut() error {
	if f.out == "" {
		return nil
	}
	return checkNewFile(f.out)
}

// describeSigning gives the rules' fingerprint too, for holders to compare.
func describeSigning(signing *authoring.Signing) (*cli.Page, error) {
	authority, err := signing.Authority()
	if err != nil {
		return nil, err
	}
	page := new(cli.Page)
	page.Add("authority", authoring.Fingerprints(authority)[0].String())
	signed := "nobody yet"
	for i, signature := range signing.Signatures {
		if i == 0 {
			signed = "holder"
		}
		signed += fmt.Sprint(" ", 1+slices.Index(signing.Holders, signature.Condition()))
	}
	page.Add("signed by", fmt.Sprintf("%s; it needs %d of %d", signed, signing.Threshold, len(signing.Holders)))
	page.Add("rules", authoring.Fingerprints(signing.Rules)[0].String())
	page.Add("demands", signing.Rules.Demands()...)
	return page, nil
}

func (f signFlags) save(cmd *cobra.Command, signing *authoring.Signing, path string) error {
	data, err := signing.Encode()
	switch {
	case err != nil:
	case f.out == "-":
		_, err = cmd.OutOrStdout().Write(data)
		return err
	case f.out != "":
		path = f.out
		err = writeNewFile(path, data, 0o644)
	default:
		err = authoring.ReplaceFile(path, data)
	}
	if err != nil {
		return err
	}
	var page cli.Page
	page.Add("wrote", path)
	if missing := signing.Missing(); missing > 0 {
		page.Add("next", fmt.Sprintf("%d more must run: sin policy sign --key KEY %s", missing, path))
	} else {
		page.Add("next", "sin policy publish --dir WEBROOT --update "+path+" AUTHORITY")
	}
	return page.Print(cmd.OutOrStdout())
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
	key, err := authoring.ParseHolderKey(all)
	if err == nil && key.Signer == nil {
		err = errors.New("it has no private key")
	}
	if err != nil {
		return nil, fmt.Errorf("--key: %w", err)
	}
	return key.Signer, nil
}
