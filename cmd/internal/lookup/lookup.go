// Package lookup checks one name or mail address as the resolver and the delivery
// agent would, and explains the result.
//
// Call [ParseTarget], then [Run], and print the [Report] as text or as JSON.
package lookup

import (
	"context"

	"github.com/strongname/strongname/cmd/internal/engine"
	"github.com/strongname/strongname/policy"
	"github.com/strongname/strongname/udf/name"
)

// Run checks the target for the operator. MailPort is the one whose TLSA records count.
func Run(ctx context.Context, e *engine.Engine, target name.Address, mailPort uint16) Report {
	result := e.Checker.Check(ctx, target.Domain, policy.OriginOperator)
	report := newReport(target, result)
	if result.Status != policy.Verified {
		return report
	}
	addrs, err := e.Checker.LookupIP(ctx, result, target.Domain.Plain())
	if err != nil {
		report.DNSErrors = append(report.DNSErrors, "addresses: "+err.Error())
	}
	report.Addresses = append(report.Addresses, addrs...)
	hosts, err := e.Checker.LookupMX(ctx, result)
	if err != nil {
		report.DNSErrors = append(report.DNSErrors, "mail hosts: "+err.Error())
	}
	for _, mx := range hosts {
		report.MX = append(report.MX, mailHost{Host: mx.Host, Preference: mx.Pref})
	}
	if result.Anchored() {
		addDNSSEC(ctx, e, &report, result, target.Local, mailPort)
	}
	return report
}

// Failed is false for a plain name, and for a verified one whose answers validate under any anchor.
func (r Report) Failed() bool {
	return r.Status != policy.Plain && r.Status != policy.Verified || r.DNSSEC.failed()
}
