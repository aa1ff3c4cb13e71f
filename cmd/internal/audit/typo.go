package audit

import (
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/strongname/strongname/policy"
	"github.com/strongname/strongname/udf"
	"github.com/strongname/strongname/udf/name"
)

const (
	// With more wrong characters, a guess at the fingerprint is no longer safe to offer.
	maxSlips = 2
	// Fewer characters than this are near too many fingerprints to mean anything.
	leastTyped = 12
)

// findTypos looks near each fingerprint that found no policy: among those of the
// same site in the books and the store, and at the letters that its digits resemble.
func (a auditor) findTypos(ctx context.Context, rows []*Row, strong []*domain) {
	suspects := map[string][]*Row{} // by what follows the "@"
	var hosts []string
	for _, row := range rows {
		if row.Level == Broken && row.Status != policy.Verified && row.Status != policy.Invalid && !row.has(kindShort) {
			_, host := splitAddress(row.Address)
			suspects[host] = append(suspects[host], row)
			if len(suspects[host]) == 1 {
				hosts = append(hosts, host)
			}
		}
	}
	if len(hosts) == 0 {
		return
	}
	known := a.knownDigests(strong)
	site := func(host string) name.Name {
		n, _ := name.Parse(siteOf(host)) // hosts with no site share a queue
		return n
	}
	inQueues(hosts, site, func(host string) {
		corrected, message := a.correct(ctx, host, known[siteOf(host)])
		if corrected == "" {
			return
		}
		for _, row := range suspects[host] {
			local, _ := splitAddress(row.Address)
			if _, err := name.ParseAddress(local + corrected); err == nil {
				row.add(Finding{Kind: kindTypo, Level: Broken, Message: message, Suggestion: local + corrected, Advice: "Confirm this address with the contact, and use it."})
			}
		}
	})
}

func (row *Row) has(kind Kind) bool {
	return slices.ContainsFunc(row.Findings, func(f Finding) bool { return f.Kind == kind })
}

// A candidate is a digest and its characters.
type candidate struct {
	digest udf.UDF
	chars  string
}

func (a auditor) knownDigests(strong []*domain) map[string][]candidate {
	bySite, seen := map[string][]candidate{}, map[publication]bool{}
	add := func(host string, digest udf.UDF) {
		if at := (publication{siteOf(host), digest}); !seen[at] {
			seen[at], bySite[at.domain] = true, append(bySite[at.domain], candidate{digest, characters(digest.String())})
		}
	}
	for _, d := range strong {
		for _, digest := range d.digests {
			add(d.name.String(), digest)
		}
	}
	stored, _ := a.Checker.Stored() // without it there are only fewer suggestions
	for _, s := range stored {
		add(s.Domain, s.Digest)
	}
	return bySite
}

var ungroup = strings.NewReplacer("-", "", " ", "")

func characters(fingerprint string) string { return strings.ToUpper(ungroup.Replace(fingerprint)) }

// correct returns a host that verifies, and how it differs, or else nothing.
func (a auditor) correct(ctx context.Context, host string, known []candidate) (corrected, message string) {
	total := 0
	corrected = relabel(host, func(text string) string {
		digest, slips, ok := nearest(characters(text), known)
		total += slips
		if !ok {
			return text
		}
		return fullLabel(digest, text)
	})
	if corrected != host && a.verifies(ctx, corrected) {
		if total == 0 {
			return corrected, "It is the beginning of a fingerprint that verifies, so it was probably cut short."
		}
		return corrected, slipMessage(total)
	}
	for _, one := range []string{"i", "l"} {
		total = 0
		corrected = relabel(host, func(text string) string {
			total += strings.Count(text, "0") + strings.Count(text, "1") + strings.Count(text, "8")
			return strings.NewReplacer("0", "o", "1", one, "8", "b").Replace(text)
		})
		if total > 0 && total <= maxSlips && a.verifies(ctx, corrected) {
			return corrected, slipMessage(total)
		}
	}
	return "", ""
}

func slipMessage(slips int) string {
	return fmt.Sprintf("It is %s from a fingerprint that verifies, so it was probably mistyped.", count(slips, "character", "characters"))
}

func nearest(typed string, known []candidate) (_ udf.UDF, slips int, ok bool) {
	for ; slips <= maxSlips && len(typed) >= leastTyped; slips++ {
		for _, c := range known {
			if beginsWithin(typed, c.chars, slips) {
				return c.digest, slips, true
			}
		}
	}
	return udf.UDF{}, 0, false
}

// beginsWithin reports whether typed is the beginning of full, but for so many
// characters that are wrong, added, left out or swapped with the next.
func beginsWithin(typed, full string, slips int) bool {
	for typed != "" && full != "" && typed[0] == full[0] {
		typed, full = typed[1:], full[1:]
	}
	if len(typed) <= slips || slips == 0 || full == "" {
		return len(typed) <= slips
	}
	swapped := len(full) > 1 && typed[0] == full[1] && typed[1] == full[0]
	return beginsWithin(typed[1:], full[1:], slips-1) || beginsWithin(typed[1:], full, slips-1) ||
		beginsWithin(typed, full[1:], slips-1) || swapped && beginsWithin(typed[2:], full[2:], slips-1)
}
