package audit

import (
	"slices"
	"strings"

	"github.com/strongname/strongname/policy"
	"github.com/strongname/strongname/udf"
	"github.com/strongname/strongname/udf/name"
)

// mailboxOf folds what policies fold when they look for a recipient's key: case,
// quotes and a "+tag".
func mailboxOf(local string, domain name.Name) string {
	local = strings.ToLower(strings.Trim(local, `"`))
	if untagged, _, _ := strings.Cut(local, "+"); untagged != "" {
		local = untagged
	}
	return local + "@" + domain.Plain()
}

// A mailbox has the rows that the others are compared with, which keeps the work linear.
type mailbox struct {
	plain *Row
	// longest has the most bits, and rival has other fingerprints than that.
	longest, rival *Row
}

// compareMailboxes finds what is wrong between rows, in any contact or file.
func compareMailboxes(rows []*Row) {
	mailboxes := make(map[string]*mailbox, len(rows))
	of := make([]*mailbox, len(rows))
	for i, row := range rows {
		if row.domain == nil || row.Status == policy.Malformed {
			continue
		}
		key := mailboxOf(row.local, row.domain.name)
		of[i] = mailboxes[key]
		if of[i] == nil {
			of[i] = &mailbox{}
			mailboxes[key] = of[i]
		}
		switch m := of[i]; {
		case row.Status == policy.Plain && m.plain == nil:
			m.plain = row
		case row.Status != policy.Plain && (m.longest == nil || row.Bits > m.longest.Bits):
			m.longest = row
		}
	}
	for i, row := range rows {
		if m := of[i]; m != nil && row.Status != policy.Plain && m.rival == nil && differ(row, m.longest) {
			m.rival = row
		}
	}
	for i, row := range rows {
		if of[i] != nil && row.Status != policy.Plain {
			of[i].judge(row)
		}
	}
}

func (m *mailbox) judge(row *Row) {
	for _, other := range []*Row{m.longest, m.rival} {
		if other != nil && differ(row, other) {
			row.add(Finding{Kind: kindConflict, Level: Warning, Message: "The same mailbox has another fingerprint at " + other.place() + ".",
				Advice: "Ask the contact which is current, and remove the other."})
			break
		}
	}
	if m.plain != nil {
		row.add(Finding{Kind: kindPlainTwin, Level: Warning, Message: "The plain address " + m.plain.Address + " is at " + m.plain.place() + ", and a mail client may pick it instead.",
			Advice: "Remove the plain address."})
	}
}

// differ takes two precisions of one digest for the same.
func differ(a, b *Row) bool {
	if a.domain == b.domain {
		return false
	}
	lacks := func(these, those []udf.UDF) bool {
		return slices.ContainsFunc(these, func(this udf.UDF) bool {
			return !slices.ContainsFunc(those, func(that udf.UDF) bool { return this.HasPrefix(that) || that.HasPrefix(this) })
		})
	}
	return lacks(a.domain.fingerprints, b.domain.fingerprints) || lacks(b.domain.fingerprints, a.domain.fingerprints)
}
