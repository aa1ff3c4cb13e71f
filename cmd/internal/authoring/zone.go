package authoring

import (
	"context"
	"fmt"
	"slices"

	"github.com/strongname/strongname/policy"
)

// reachability returns, as "TYPE DATA", the records by which mail and connections find a name.
func reachability(ctx context.Context, dns policy.DNS, owner string) (records []string, _ error) {
	hosts, err := dns.LookupMX(ctx, owner)
	if err != nil {
		return nil, err
	}
	addrs, err := dns.LookupIP(ctx, owner)
	for _, mx := range hosts {
		records = append(records, fmt.Sprintf("MX %d %s", mx.Pref, mx.Host))
	}
	for _, addr := range addrs {
		rrType := "AAAA "
		if addr.Is4() {
			rrType = "A "
		}
		records = append(records, rrType+addr.String())
	}
	slices.Sort(records)
	return records, err
}

// ZoneLines returns what a zone needs for a compatible name to work with
// software that knows no SINs. With nil DNS, or if the domain's own records
// cannot be had, a comment says what to add.
func ZoneLines(ctx context.Context, dns policy.DNS, compatible, domain string) []string {
	// The DNAME covers every name beneath the label, but not the label itself.
	lines := []string{fmt.Sprintf("%s. IN DNAME %s.", compatible, domain)}
	var records []string
	if dns != nil {
		records, _ = reachability(ctx, dns, domain) // the comment below stands in
	}
	for _, record := range records {
		lines = append(lines, fmt.Sprintf("%s. IN %s", compatible, record))
	}
	if len(records) == 0 {
		lines = append(lines, fmt.Sprintf("; Also give that name the MX, A and AAAA records of %s.", domain))
	}
	return lines
}
