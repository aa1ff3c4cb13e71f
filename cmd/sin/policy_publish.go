package main

import (
	"fmt"
	"net"
	"slices"
	"strconv"
	"strings"

	"github.com/spf13/cobra"

	"github.com/strongname/strongname/cmd/internal/authoring"
	"github.com/strongname/strongname/cmd/internal/cli"
	"github.com/strongname/strongname/cmd/internal/engine"
	"github.com/strongname/strongname/internal/dnsname"
	"github.com/strongname/strongname/policy"
	"github.com/strongname/strongname/udf/name"
)

type publishFlags struct {
	settings            settingsFlags
	dir, update, server string
	domains, named      []string
	bits                []int
	sha3, offline       bool
}

func newPolicyPublishCommand() *cobra.Command {
	var f publishFlags
	cmd := &cobra.Command{
		Use:   "publish --dir WEBROOT [--update FILE] FILE",
		Short: "Write a policy for a web server, and print the zone records",
		Long: `Write a policy under the root of any static web server, at every precision that a name may use.
Standard output gets the zone records with which the compatible form works for other software.
They copy the domain's own MX and addresses, so print them again when those change.`,
		Example: `  sin policy publish --dir /var/www/html policy.json >>example.com.zone
  sin policy publish --dir site --server policy.example.com:8443 --update update.json authority`,
		Args: exactly("FILE"),
		RunE: func(cmd *cobra.Command, args []string) error { return f.publish(cmd, args[0]) },
	}
	f.settings.register(cmd)
	flags := cmd.Flags()
	flags.StringVar(&f.dir, "dir", "", "the web server's root `DIR`")
	flags.StringVar(&f.update, "update", "", "an authority's signed rules, from this `FILE`")
	flags.StringSliceVar(&f.domains, "domain", nil, "print records for this `DOMAIN`; repeatable (default: those of the policy)")
	flags.StringVar(&f.server, "server", "", "the web server is at `HOST[:PORT]`, and not at the domain itself")
	flags.IntSliceVar(&f.bits, "bits", []int{name.MaxPrecision}, "print records for names of `N` bits; repeatable")
	flags.StringArrayVar(&f.named, "named", nil, "also publish this `FILE` under its ni: name; repeatable")
	flags.BoolVar(&f.sha3, "sha3", false, "publish for SHA3-512 fingerprints (K...)")
	flags.BoolVar(&f.offline, "offline", false, "do not look up the domain's own records")
	return cmd
}

func (f publishFlags) publish(cmd *cobra.Command, path string) error {
	if f.dir == "" {
		return cli.Usagef("--dir is needed: the directory that the web server serves as /")
	}
	document, err := readPolicy(cmd, path, f.update, hashFor(f.sha3))
	if err != nil {
		return err
	}
	lines, err := f.zoneLines(cmd, document)
	if err != nil {
		return err
	}
	var page cli.Page
	for _, path := range f.named { // before the policy that names them
		if err := withFile(cmd, path, func(data []byte) error {
			hashName, err := authoring.PublishNamed(f.dir, data)
			page.Add("named", path+" is "+hashName.String())
			return err
		}); err != nil {
			return err
		}
	}
	paths, err := authoring.Publish(f.dir, document)
	if err != nil {
		return fmt.Errorf("%s was not published: %w", cli.InputName(path), err)
	}
	page.Add("wrote", paths[0], fmt.Sprintf("and %d more, for its other fingerprints", len(paths)-1))
	page.Add("next", "add the records below to the zone, then run: sin policy check NAME")
	if err := page.Print(cmd.ErrOrStderr()); err != nil {
		return err
	}
	_, err = fmt.Fprintln(cmd.OutOrStdout(), strings.Join(lines, "\n"))
	return err
}

func (f publishFlags) zoneLines(cmd *cobra.Command, document *policy.Document) (lines []string, _ error) {
	domains := f.domains
	if len(domains) == 0 {
		domains = document.Domains()
	}
	if len(domains) == 0 {
		return nil, cli.Usagef("this policy names no domain, so --domain is needed")
	}
	dns, closeDNS, err := f.openDNS(cmd)
	if err != nil {
		return nil, err
	}
	defer closeDNS()
	for _, domain := range domains {
		for _, bits := range f.bits {
			fingerprint, _ := document.Digest().Truncate(bits) // checked on the next line
			if !slices.Contains(authoring.Fingerprints(document), fingerprint) {
				return nil, cli.Usagef("--bits %d is not a precision that a name of this policy can have", bits)
			}
			strong, err := name.New(domain, fingerprint, name.Compatible)
			if err != nil {
				return nil, cli.Usagef("--domain %q: %w", domain, err)
			}
			domain = strong.Plain()
			lines = append(lines, authoring.ZoneLines(cmd.Context(), dns, strong.String(), domain)...)
		}
		if f.server != "" {
			line, err := serviceRecord(domain, f.server)
			if err != nil {
				return nil, err
			}
			lines = append(lines, line)
		}
	}
	return lines, nil
}

func (f publishFlags) openDNS(cmd *cobra.Command) (dns policy.DNS, closeDNS func(), _ error) {
	if f.offline {
		return nil, func() {}, nil
	}
	c, err := f.settings.load(cmd)
	if err != nil {
		return nil, nil, err
	}
	e, err := engine.Start(c, newToolLogger(cmd, c))
	if err != nil {
		return nil, nil, fmt.Errorf("%w; or give --offline", err)
	}
	return e.Forwarder, e.Close, nil
}

func serviceRecord(domain, server string) (string, error) {
	host, port, err := net.SplitHostPort(server)
	if err != nil {
		host, port = server, "443"
	}
	host, err = dnsname.NormalizeHost(host)
	if number, portErr := strconv.ParseUint(port, 10, 16); err != nil || portErr != nil || number == 0 || net.ParseIP(host) != nil {
		return "", cli.Usagef("--server takes a host name and an optional port, such as policy.example.com:8443")
	}
	return fmt.Sprintf("_mmm-udf._tcp.%s. IN SRV 0 0 %s %s.", domain, port, host), nil
}
