package policy

import (
	"slices"
	"strings"
	"time"

	"github.com/strongname/strongname/internal/printable"
	"github.com/strongname/strongname/udf"
	"github.com/strongname/strongname/udf/locator"
	"github.com/strongname/strongname/udf/name"
)

// Status is the verdict on a name.
type Status string

// The statuses.
const (
	Plain       Status = "plain"       // the name has no "mm--" label
	Verified    Status = "verified"    // all holds
	Unavailable Status = "unavailable" // the document, or its authority's rules, cannot be had
	Invalid     Status = "invalid"     // it matches, but is unreadable, expired or for other names
	Mismatch    Status = "mismatch"    // content came, and none of it matches
	Weak        Status = "weak"        // the fingerprint has too few bits for its type
	Malformed   Status = "malformed"   // an "mm--" label holds no fingerprint
)

// A name with several labels takes the status that is last in this list.
var bySeverity = [...]Status{Verified, Unavailable, Invalid, Mismatch, Weak, Malformed}

// Source is where a document was found.
type Source string

// The sources, in the order in which they are tried.
const (
	FromMemory  Source = "memory"
	FromState   Source = "state"
	FromRedis   Source = "redis"
	FromNetwork Source = "network"
)

// A Result is the outcome of [Checker.Check].
type Result struct {
	Name   name.Name
	Status Status
	// Reason is one line of printable ASCII.
	Reason string
	// BestEffort is set for an [Unavailable] compatible name whose policy has
	// never been seen, once a full search has shown that there is none.
	BestEffort bool
	// Expires is when a verified name stops holding, or zero for never.
	Expires time.Time
	// Recheck is set for a verified name whose rules can change. It says when to check again.
	Recheck time.Time
	// Stale means that an authority's rules are in force, but the latest attempt
	// to confirm them has failed or not ended. Newer ones may have been published.
	Stale bool
	// Findings has an entry for each label that was checked, from left to right.
	Findings []Finding
}

// A Finding is the outcome for one "mm--" label.
type Finding struct {
	Fingerprint udf.UDF
	Status      Status
	Reason      string
	// Document, Source and ServedBy are set if a document matches the
	// fingerprint, even one that is weak or invalid.
	Document *Document
	Source   Source
	ServedBy string
	// Warning says why an authority's rules are not confirmed, if they are not.
	Warning string
	// URL is set if the document came from the network just now.
	URL string
	// Steps is what was tried on the network.
	Steps []locator.Step

	neverSeen bool
	recheck   time.Time
}

func (f Finding) with(status Status, reason error) Finding {
	f.Status, f.Reason = status, printable.ASCII(reason.Error(), maxLine)
	return f
}

// Documents returns the documents that govern a verified name, and none for any other.
func (r Result) Documents() []*Document {
	if r.Status != Verified {
		return nil
	}
	documents := make([]*Document, len(r.Findings))
	for i, finding := range r.Findings {
		documents[i] = finding.Document
	}
	return documents
}

func combine(n name.Name, findings []Finding, strict bool) Result {
	worst := slices.MaxFunc(findings, func(a, b Finding) int {
		return slices.Index(bySeverity[:], a.Status) - slices.Index(bySeverity[:], b.Status)
	})
	result := Result{Name: n, Status: worst.Status, Reason: worst.Reason, Findings: findings}
	// One policy that is known rules out best effort, which would drop its rules too.
	result.BestEffort = n.Form() == name.Compatible && !strict &&
		!slices.ContainsFunc(findings, func(f Finding) bool { return !f.neverSeen })
	for i, document := range result.Documents() {
		result.Stale = result.Stale || findings[i].Warning != ""
		result.Expires, result.Recheck = earliest(result.Expires, document.notAfter), earliest(result.Recheck, findings[i].recheck)
	}
	return result
}

func list(items []string) string { return strings.Join(items, ", ") }

// earliest compares ends, of which the zero time means never.
func earliest(a, b time.Time) time.Time {
	if a.IsZero() || !b.IsZero() && b.Before(a) {
		return b
	}
	return a
}
