package main

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/strongname/strongname/cmd/internal/authoring"
	"github.com/strongname/strongname/cmd/internal/cli"
	"github.com/strongname/strongname/internal/dnsname"
	"github.com/strongname/strongname/internal/keyfile"
)

// How long an authority's rules last unless --expires is given.
const defaultRulesLifetime = "180d"

const adviceListMX = "consider naming your mail hosts with --mx: without it, a host outside your domains gets no mail " +
	"on a public CA's word, and any host that a private CA has certified can get it"

type newPolicyFlags struct {
	settings                                        settingsFlags
	domains, mx                                     []string
	roots, recipients, dkim, records, holders       []string
	out, expires, minTLS                            string
	serial                                          uint64
	threshold                                       int
	publicCAs, requireEncryption, fromMX, confirmed bool
}

func newPolicyNewCommand() *cobra.Command {
	var f newPolicyFlags
	cmd := &cobra.Command{
		Use:   "new --domain DOMAIN [FILE...]",
		Short: "Make a policy from certificates, keys and records",
		Long: `Make a policy, and print the names that it gives. Each FILE is known by its content:

  a certificate, chain or key (PEM or DER)   servers must hold that key
  an OpenPGP key or an S/MIME certificate    mail to its addresses is encrypted to it
  DKIM, DS or DNSKEY records                 as a zone file has them

Only the public part of a key is used. A policy's names end with its keys. For names that
last, make an authority with --holder, and rules for it with --serial.`,
		Example: `  sin policy new --domain example.com server.pem alice.asc
  sin policy new --domain example.com --from-mx
  sin policy new --domain example.com --threshold 2 --holder a.pub --holder b.pub --holder c.pub
  sin policy new --domain example.com --serial 1 --expires 90d --out rules.json server.pem`,
		RunE: func(cmd *cobra.Command, files []string) (err error) {
			for i, domain := range f.domains {
				if f.domains[i], err = dnsname.NormalizeHost(strings.TrimSpace(domain)); err != nil {
					return cli.Usagef("--domain %q: %w", domain, err)
				}
			}
			if len(f.domains) == 0 {
				return cli.Usagef("--domain is needed, such as --domain example.com")
			}
			if len(f.holders) > 0 {
				return f.newAuthority(cmd, files)
			}
			return f.newRules(cmd, files)
		},
	}
	f.settings.register(cmd)
	flags := cmd.Flags()
	flags.StringSliceVar(&f.domains, "domain", nil, "cover this `DOMAIN` and the names beneath it; repeatable")
	flags.StringVarP(&f.out, "out", "o", "", "write to this new `FILE` (default policy.json, or authority)")
	flags.BoolVar(&f.fromMX, "from-mx", false, "pin the keys that the first domain's mail hosts show now, after asking")
	flags.BoolVarP(&f.confirmed, "yes", "y", false, "do not ask")
	flags.StringArrayVar(&f.roots, "root", nil, "servers may chain to the CA in this `FILE`; give --mx too; repeatable")
	flags.BoolVar(&f.publicCAs, "public-cas", false, "servers must have a certificate from any public CA")
	flags.StringVar(&f.minTLS, "min-tls", "", "the least TLS `VERSION`: 1.2 or 1.3")
	flags.StringSliceVar(&f.mx, "mx", nil, "mail may go only to this `HOST` or *.DOMAIN; repeatable")
	flags.StringArrayVar(&f.recipients, "recipient", nil, "`NAME=FILE`: encrypt NAME's mail, or with * anyone's, to this key; repeatable")
	flags.BoolVar(&f.requireEncryption, "require-encryption", false, "refuse mail to anyone without a key")
	flags.StringArrayVar(&f.dkim, "dkim", nil, "`SELECTOR=RECORD`: a key that signs your mail; repeatable")
	flags.StringArrayVar(&f.records, "record", nil, "a DNS record, as a `LINE` of a zone file with its full name; repeatable")
	flags.StringVar(&f.expires, "expires", "", "`WHEN` it ends: days such as 90d, or a date (default never, or "+defaultRulesLifetime+" with --serial)")
	flags.Uint64Var(&f.serial, "serial", 0, "make rules for an authority to sign, with this `NUMBER`")
	flags.StringArrayVar(&f.holders, "holder", nil, "make an authority, of which this `KEY` file or cc: string is a holder; repeatable")
	flags.IntVar(&f.threshold, "threshold", 0, "how many holders, `K`, must sign")
	cmd.MarkFlagsRequiredTogether("holder", "threshold")
	for _, flag := range []string{"from-mx", "root", "public-cas", "min-tls", "mx", "recipient", "require-encryption", "dkim", "record", "expires", "serial"} {
		cmd.MarkFlagsMutuallyExclusive("holder", flag)
	}
	return cmd
}

func (f *newPolicyFlags) newRules(cmd *cobra.Command, files []string) error {
	out := cmp.Or(f.out, "policy.json")
	draft := &authoring.Draft{Domains: f.domains, Mail: authoring.Mail{MX: f.mx}, DNS: authoring.DNS{Records: f.records}}
	if err := cmp.Or(checkNewFile(out), stdinOnce(slices.Concat(files, f.roots)...)); err != nil {
		return err
	}
	if err := f.addFiles(cmd, draft, files); err != nil {
		return err
	}
	if f.fromMX {
		if err := f.pinMailHosts(cmd, draft); err != nil {
			return err
		}
	}
	if err := f.applyOptions(cmd, draft); err != nil {
		return cli.Usage(err)
	}
	document, err := draft.Finish()
	if err != nil {
		return err
	}
	if len(f.mx) == 0 && (len(f.roots) > 0 || f.publicCAs) {
		complain(cmd.ErrOrStderr(), adviceListMX)
	}
	if out == "-" {
		_, err := cmd.OutOrStdout().Write(document.Bytes())
		return err
	}
	if err := writeNewFile(out, document.Bytes(), 0o644); err != nil {
		return err
	}
	var page cli.Page
	page.Add("wrote", out)
	if draft.Serial != nil {
		page.Add("rules", authoring.Fingerprints(document)[0].String()+", which each holder is shown")
		page.Add("demands", document.Demands()...)
		page.Add("next", "sin policy sign --authority FILE --key KEY --out update.json "+out)
	} else {
		describePolicy(&page, document, f.domains)
		page.Add("next", "sin policy publish --dir WEBROOT "+out, "Do not edit the file: its names depend on every byte.")
	}
	return page.Print(cmd.OutOrStdout())
}

func (f *newPolicyFlags) addFiles(cmd *cobra.Command, draft *authoring.Draft, files []string) error {
	for _, path := range files {
		if err := withFile(cmd, path, func(data []byte) error {
			if key, err := keyfile.Parse(data); err == nil && len(key.Certificates) == 0 {
				complain(cmd.ErrOrStderr(), cli.InputName(path)+" is taken for a TLS server's key; for DKIM, name the file with the TXT record instead")
			}
			return draft.Add(data, "")
		}); err != nil {
			return err
		}
	}
	for _, path := range f.roots {
		if err := withFile(cmd, path, draft.AddRoot); err != nil {
			return err
		}
	}
	for _, pair := range f.recipients {
		local, path, _ := strings.Cut(pair, "=")
		if local, _, _ = strings.Cut(local, "@"); local == "" || path == "" {
			return cli.Usagef("--recipient takes NAME=FILE, such as alice=alice.asc")
		}
		if err := withFile(cmd, path, func(data []byte) error { return draft.Add(data, local) }); err != nil {
			return err
		}
	}
	return nil
}

func (f *newPolicyFlags) applyOptions(cmd *cobra.Command, draft *authoring.Draft) (err error) {
	for _, pair := range f.dkim {
		selector, record, _ := strings.Cut(pair, "=")
		if err := draft.AddDKIM(selector, record); err != nil {
			return err
		}
	}
	switch {
	case f.publicCAs && draft.TLS != nil:
		return errors.New("--public-cas cannot go with pins or roots")
	case f.minTLS != "" && !f.publicCAs && draft.TLS == nil:
		return errors.New("--min-tls needs a server's key, --root or --public-cas")
	case f.publicCAs || f.minTLS != "":
		draft.EnsureTLS().MinVersion = f.minTLS
	}
	if f.requireEncryption {
		draft.Mail.Encrypt = "required"
	}
	expires := f.expires
	if cmd.Flags().Changed("serial") {
		draft.Serial, expires = &f.serial, cmp.Or(expires, defaultRulesLifetime)
	}
	if expires != "" {
		draft.NotAfter, err = authoring.ParseExpiry(expires, time.Now())
	}
	return err
}

// pinMailHosts wants every host: one that was left out would silently get no mail.
func (f *newPolicyFlags) pinMailHosts(cmd *cobra.Command, draft *authoring.Draft) error {
	e, c, err := f.settings.startTool(cmd)
	if err != nil {
		return err
	}
	defer e.Close()
	outcomes, err := c.Prober(e.Checker).Survey(cmd.Context(), e.Forwarder, f.domains[0])
	if err != nil {
		return fmt.Errorf("%s: %w", f.domains[0], err)
	}
	var page cli.Page
	for _, o := range outcomes {
		certificate := o.Certificate()
		if certificate == nil {
			return fmt.Errorf("%v shows no key: %w; mend it, or name the servers' certificate files instead", o, cmp.Or(o.Err, errors.New("it does not offer STARTTLS")))
		}
		draft.Pin(certificate.RawSubjectPublicKeyInfo)
		page.Add("host", fmt.Sprintf("%v, certified as %q", o, certificate.Subject))
		page.Add("key", authoring.PinOf(certificate.RawSubjectPublicKeyInfo).NIH())
	}
	page.Add("compare", "Nothing vouches for these yet. On each server, this prints its key's name:", "  sin ni make --key --to nih CERTIFICATE")
	return confirm(cmd, &page, "Are these the right keys?", f.confirmed)
}
