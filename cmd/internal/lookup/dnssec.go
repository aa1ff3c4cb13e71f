package lookup

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/miekg/dns"

	"github.com/strongname/strongname/cmd/internal/cli"
	"github.com/strongname/strongname/cmd/internal/engine"
	"github.com/strongname/strongname/policy"
)

// A dnssecReport is for the addresses and mail hosts of a name under an anchor.
type dnssecReport struct {
	Status policy.DNSStatus  `json:"status"`
	Reason string            `json:"reason,omitempty"`
	Chain  []signatureReport `json:"chain"`
}

type signatureReport struct {
	Name      string    `json:"name"`
	Type      string    `json:"type"`
	Signer    string    `json:"signer"`
	KeyTag    uint16    `json:"key_tag"`
	Algorithm string    `json:"algorithm"`
	Expires   time.Time `json:"expires"`
}

func (d *dnssecReport) failed() bool { return d != nil && d.Status != policy.DNSSecure }

func addDNSSEC(ctx context.Context, e *engine.Engine, report *Report, result policy.Result, local string, mailPort uint16) {
	d := &dnssecReport{Status: policy.DNSSecure, Chain: []signatureReport{}}
	for _, rrType := range []uint16{dns.TypeA, dns.TypeAAAA, dns.TypeMX} {
		d.add(e.Checker.LookupSecure(ctx, result, result.Name.Plain(), rrType))
	}
	report.DNSSEC, report.Advice = d, append(report.Advice, adviseDNSSEC(d.Status)...)
	if local != "" && len(report.MX) == 0 && len(report.Addresses) > 0 && !d.failed() {
		report.MX = []mailHost{{Host: result.Name.Plain() + "."}} // RFC 5321 section 5.1
	}
	// Each host takes several validated lookups, and the zone decides how many there are.
	const mostHosts = 10
	for i, mx := range report.MX[:min(len(report.MX), mostHosts)] {
		if mx.Host == "." {
			continue
		}
		err := result.CheckMX(mx.Host)
		if err == nil {
			err = addDANE(ctx, e, &report.MX[i], result, local, mailPort)
		}
		if err != nil {
			report.MX[i].Problem = err.Error()
		}
	}
}

func (d *dnssecReport) add(answer policy.SecureAnswer, err error) {
	status := policy.DNSBogus
	if invalid, ok := errors.AsType[*policy.ValidationError](err); ok {
		status, answer.Chain, err = invalid.Status, invalid.Chain, errors.New(invalid.Reason)
	}
	if err != nil && !d.failed() {
		d.Status, d.Reason = status, err.Error()
	}
	for _, s := range answer.Chain {
		signature := signatureReport{s.Owner, dns.Type(s.Type).String(), s.Signer, s.KeyTag, dns.AlgorithmToString[s.Algorithm], s.Expires}
		if !slices.ContainsFunc(d.Chain, func(l signatureReport) bool {
			return l.Name == signature.Name && l.Type == signature.Type && l.KeyTag == signature.KeyTag
		}) {
			d.Chain = append(d.Chain, signature)
		}
	}
}

// addDANE goes as far as the agent would before it connects.
func addDANE(ctx context.Context, e *engine.Engine, host *mailHost, result policy.Result, local string, port uint16) error {
	demand, err := e.Checker.MailTLS(ctx, result, host.Host, port)
	if err != nil {
		return err
	}
	for _, record := range demand.TLSA {
		host.TLSA = append(host.TLSA, record.String())
	}
	switch {
	case demand.Authenticated:
		host.TLS = "authenticated"
	case demand.Config != nil:
		host.TLS = "required"
	default:
		host.TLS = "opportunistic"
	}
	if _, err := e.Checker.LookupIP(ctx, result, host.Host); err != nil {
		return err
	}
	return result.MailPlan(local).Admits(demand)
}

func adviseDNSSEC(status policy.DNSStatus) []string {
	switch status {
	case policy.DNSBogus:
		return []string{
			"Do not fall back to the plain name: the answer may be forged. Some networks' resolvers strip",
			"signatures, so try another --upstream. If you own the zone, check its signatures and the anchor.",
		}
	case policy.DNSInsecure:
		return []string{"If you own the name, sign all that its answers pass through, and cover that with the policy's anchors."}
	case policy.DNSUnanswered:
		return []string{"Check the network, or try another --upstream."}
	default:
		return nil
	}
}

func (d *dnssecReport) addTo(page *cli.Page) {
	if d == nil {
		return
	}
	page.Add("DNSSEC", strings.TrimSuffix(fmt.Sprintf("%s: %s", d.Status, d.Reason), ": "))
	for _, s := range d.Chain {
		page.Add("chain", fmt.Sprintf("%s %s, by key %d of %s (%s), until %s", s.Name, s.Type, s.KeyTag, s.Signer, s.Algorithm, s.Expires.Format(time.RFC3339)))
	}
	page.Gap()
}

func (h mailHost) addDANETo(page *cli.Page) {
	for _, record := range h.TLSA {
		page.Add("mail hosts", "  "+record)
	}
	if h.Problem != "" {
		page.Add("mail hosts", "  gets no mail: "+h.Problem)
	} else if h.TLS != "" {
		page.Add("mail hosts", "  TLS is "+h.TLS)
	}
}
