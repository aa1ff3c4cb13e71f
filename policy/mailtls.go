package policy

import (
	"context"
	"crypto/tls"
	"fmt"
	"slices"
	"strconv"

	"github.com/miekg/dns"

	"github.com/strongname/strongname/internal/dnsname"
	"github.com/strongname/strongname/policy/internal/dane"
)

// MailTLS is what one mail host is held to.
type MailTLS struct {
	// Config is nil if TLS is opportunistic. Otherwise there must be TLS, under it.
	Config *tls.Config
	// Authenticated means that Config accepts only the right server.
	Authenticated bool
	// TLSA has the host's validated TLSA records, usable or not.
	TLSA []Record
	// Rules is the same for two sessions with a host only if either may carry the other's mail.
	Rules string
}

// MailTLS joins a verified name's TLS rules with the TLSA records of a host
// that passed [Result.CheckMX] (RFC 7672). The host must meet both. After an
// error it must not be used.
func (c *Checker) MailTLS(ctx context.Context, result Result, host string, port uint16) (MailTLS, error) {
	host, err := dnsname.NormalizeHost(host)
	if err != nil {
		return MailTLS{}, err
	}
	config, err := result.TLSConfig(host)
	if err != nil {
		return MailTLS{}, err
	}
	demand := MailTLS{Authenticated: result.RequiresTLS(), Rules: result.revisionKey()}
	if demand.Authenticated {
		demand.Config = config
	}
	// One document can serve several names, and vouch for the host under only some.
	for _, document := range result.Documents() {
		if document.tls != nil && len(document.tls.roots) > 0 {
			demand.Rules += " " + strconv.FormatBool(result.vouchesFor(document, host))
		}
	}
	if !result.Anchored() && len(result.anchoring(nil, host)) == 0 {
		return demand, nil
	}
	base, records, err := c.lookupTLSA(ctx, result, host, port)
	if err != nil {
		return MailTLS{}, err
	}
	if len(records) == 0 {
		return demand, nil
	}
	names, err := c.referenceNames(ctx, result, base)
	if err != nil {
		return MailTLS{}, err
	}
	var data [][]byte
	for _, record := range records {
		data = append(data, record.Data)
	}
	tlsa := dane.NewVerifier(data, names)
	config.ServerName = base
	addDANE(config, tlsa)
	demand.Config, demand.TLSA = config, records
	demand.Authenticated = demand.Authenticated || tlsa.Authenticates()
	demand.Rules += " " + tlsa.String()
	return demand, nil
}

// addDANE adds the TLSA records to the checks that a configuration has.
func addDANE(config *tls.Config, tlsa dane.Verifier) {
	policyRules := config.VerifyConnection
	config.InsecureSkipVerify = true
	config.VerifyConnection = func(state tls.ConnectionState) error {
		if err := tlsa.Verify(state.PeerCertificates); err != nil {
			return fmt.Errorf("%w: %w", ErrTLS, err)
		}
		if policyRules != nil {
			return policyRules(state)
		}
		return nil
	}
}

// lookupTLSA tries the name that a host's aliases end in, and then the host (RFC 7672 section 2.2.3).
func (c *Checker) lookupTLSA(ctx context.Context, result Result, host string, port uint16) (base string, records []Record, _ error) {
	addresses, err := c.lookupIfProtected(ctx, result, host, dns.TypeA)
	if err != nil {
		return "", nil, err
	}
	for _, base := range slices.Compact([]string{addresses.expanded(host), host}) {
		answer, err := c.lookupIfProtected(ctx, result, fmt.Sprintf("_%d._tcp.%s", port, base), dns.TypeTLSA)
		if err != nil {
			return "", nil, err
		}
		if records = slices.DeleteFunc(slices.Clone(answer.Records), func(r Record) bool { return r.Type != dns.TypeTLSA }); len(records) > 0 {
			return base, records, nil
		}
	}
	return "", nil, nil
}

// lookupIfProtected finds nothing for a name that neither an anchor nor a record
// speaks for. It looks past the TLSA records that only restate the TLS rules.
func (c *Checker) lookupIfProtected(ctx context.Context, result Result, owner string, rrType uint16) (SecureAnswer, error) {
	own, err := result.answer(owner, rrType, (*Document).listedSet)
	if err != nil || own.isUnprotected() {
		return SecureAnswer{}, err
	}
	return c.complete(ctx, result, own, rrType)
}

// referenceNames are those that a certificate may bear (RFC 7672 section 3.2.2).
func (c *Checker) referenceNames(ctx context.Context, result Result, base string) ([]string, error) {
	if !result.Anchored() {
		return []string{base}, nil
	}
	domain := result.Name.Plain()
	hosts, err := c.lookupIfProtected(ctx, result, domain, dns.TypeMX)
	return slices.Compact([]string{base, domain, hosts.expanded(domain)}), err
}
