package demo

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/miekg/dns"

	"github.com/strongname/strongname/internal/sandbox"
	"github.com/strongname/strongname/policy"
	"github.com/strongname/strongname/udf"
)

// newPolicy returns rules that pin a fresh server key and fix www's address.
func newPolicy(domain, address string) ([]byte, udf.UDF, error) {
	server, err := sandbox.NewIdentity("www."+domain, nil)
	if err != nil {
		return nil, udf.UDF{}, err
	}
	document := fmt.Appendf(nil, `{"version": 1, "domains": [%q],
 "tls": {"pins": [%q]},
 "dns": {"records": ["www.%[1]s. 300 A %[3]s"]}}
`, domain, server.Pin(), address)
	return document, sandbox.Fingerprint(string(policy.TypeRules), document), nil
}

func (d *demo) tourDNS(ctx context.Context) error {
	for _, show := range []func(context.Context) error{d.showVerified, d.showTampered, d.showBestEffort, d.showAnchored} {
		if err := show(ctx); err != nil {
			return err
		}
	}
	return nil
}

func (d *demo) showVerified(ctx context.Context) error {
	document, fingerprint, err := newPolicy("bank.test", "127.0.0.10")
	if err != nil {
		return err
	}
	if err := errors.Join(d.world.Put("bank.test", fingerprint, document), d.world.AddHost("www.bank.test", "A 127.0.0.66")); err != nil {
		return err
	}
	strong := "www." + sandbox.Label(fingerprint) + ".bank.test"
	d.scene("A verified name", "bank.test publishes this policy, and puts its fingerprint in the name:\n\n  "+
		strings.ReplaceAll(strings.TrimSpace(string(document)), "\n", "\n  ")+
		"\n\nThe name server lies about www. The plain name believes it; the strong name does not,\nand it tells TLS clients which key to expect.")
	d.toTry = append(d.toTry, d.digLine(strong, "A"), d.digLine("_443._tcp."+strong, "TLSA"), d.lookupLine(strong))
	return errors.Join(
		d.query(ctx, "www.bank.test", dns.TypeA, "NOERROR A 127.0.0.66"),
		d.query(ctx, strong, dns.TypeA, "NOERROR A 127.0.0.10 (authentic)"),
		d.query(ctx, "_443._tcp."+strong, dns.TypeTLSA, "NOERROR TLSA 3 1 1"),
	)
}

func (d *demo) showTampered(ctx context.Context) error {
	_, fingerprint, err := newPolicy("shop.test", "127.0.0.20")
	if err != nil {
		return err
	}
	forged, _, err := newPolicy("shop.test", "127.0.0.66")
	if err != nil {
		return err
	}
	if err := d.world.Put("shop.test", fingerprint, forged); err != nil {
		return err
	}
	strong := "www." + sandbox.Label(fingerprint) + ".shop.test"
	d.scene("A tampered policy", "An intruder on shop.test's web server has put in another key and address.\nThe fingerprint no longer matches, so the name does not resolve.")
	d.toTry = append(d.toTry, d.digLine(strong, "A"), d.lookupLine(strong))
	return d.query(ctx, strong, dns.TypeA, "SERVFAIL mismatch")
}

func (d *demo) showBestEffort(ctx context.Context) error {
	_, fingerprint, err := newPolicy("blog.test", "127.0.0.30")
	if err != nil {
		return err
	}
	label := sandbox.Label(fingerprint)
	compatible, mandatory := "www."+label+".blog.test", "www.blog.test."+label
	if err := errors.Join(d.world.AddDomain("blog.test"), d.world.AddHost(compatible, "A 127.0.0.30")); err != nil {
		return err
	}
	d.scene("Best effort", "blog.test's policy is nowhere to be found, and sin has never seen it. The compatible form\nresolves unchecked, as it would anywhere else. The mandatory form, with the label last, does not.")
	d.toTry = append(d.toTry, d.digLine(compatible, "A"), d.digLine(mandatory, "A"))
	return errors.Join(
		d.query(ctx, compatible, dns.TypeA, "NOERROR A 127.0.0.30 unavailable"),
		d.query(ctx, mandatory, dns.TypeA, "SERVFAIL unavailable"),
	)
}

// query asks the real resolver, prints its reply, and fails unless that begins as the story says.
func (d *demo) query(ctx context.Context, owner string, rrType uint16, want string) error {
	question := new(dns.Msg).SetQuestion(dns.Fqdn(owner), rrType).SetEdns0(1232, false)
	question.AuthenticatedData = true
	client := dns.Client{Timeout: 10 * time.Second}
	reply, _, err := client.ExchangeContext(ctx, question, d.resolver.String())
	if err != nil {
		return fmt.Errorf("asking the demo's resolver: %w", err)
	}
	lines := []string{dns.RcodeToString[reply.Rcode]}
	for _, rr := range reply.Answer {
		lines[0] += fmt.Sprintf(" %s %s", dns.Type(rr.Header().Rrtype), strings.TrimPrefix(rr.String(), rr.Header().String()))
	}
	if reply.AuthenticatedData {
		lines[0] += " (authentic)"
	}
	if opt := reply.IsEdns0(); opt != nil {
		for _, option := range opt.Option {
			if ede, ok := option.(*dns.EDNS0_EDE); ok {
				lines = append(lines, ede.ExtraText)
			}
		}
	}
	d.say("\n   ? %s %s\n     %s", owner, dns.Type(rrType), strings.Join(lines, "\n     "))
	if !strings.HasPrefix(strings.Join(lines, " "), want) {
		return fmt.Errorf("the demo expected %q for %s", want, owner)
	}
	return nil
}

// In a terminal dig applies strict IDNA, which refuses "mm--", unless told not to.
func (d *demo) digLine(owner, rrType string) string {
	return fmt.Sprintf("dig @%s -p %d +noidnin +noidnout %s %s", d.resolver.Addr(), d.resolver.Port(), owner, rrType)
}

func (d *demo) lookupLine(target string) string {
	return fmt.Sprintf("%s lookup --config %s %s", d.Program, d.configFile, target)
}
