package dnssec

import "github.com/miekg/dns"

// The limits of one lookup under one set of anchors. Whoever owns a zone
// chooses what it costs to validate, so each kind of work is counted.
const (
	maxAliases = 12
	// An unsigned name in ip6.arpa can take a query for each of its 34 labels.
	maxQueries       = 64
	maxVerifications = 128
	// Honest zones fail a verification only when two key tags collide (CVE-2023-50387).
	maxFailedVerifications = 8
	// A reply grows manyfold when its names are uncompressed, and is held until the lookup ends.
	maxBytes = 256 << 10
	// Records count when they are read, and again each time that they are verified or passed on.
	maxRecords = 16384
	// A zone chooses its keys and proofs, and each can cost a signature check.
	maxKeys = 64
	// A denial needs only a few sets, so any more are padding.
	maxProofSets = 16
	// Beyond maxIterations a zone's denials are insecure (RFC 9276 section 3.2).
	maxIterations = 150
	// A proof can need a hash for each label of the name (CVE-2023-50868).
	maxHashRounds = 64 * (maxIterations + 1)
)

type budget struct {
	queries, bytes, records, verifications, failedVerifications, hashRounds int
	// spent makes the lookup bogus, whatever else was found.
	spent *problem
}

func (b *budget) handle(records int) bool { return b.spend(&b.records, records, maxRecords, "records") }

// spend adds to one of the budget's counts, and reports whether the work may go on.
func (b *budget) spend(count *int, amount, limit int, what string) bool {
	if *count += amount; *count > limit && b.spent == nil {
		b.spent = bogus(dns.ExtendedErrorCodeDNSBogus, "validation takes more than %d %s", limit, what)
	}
	return b.spent == nil
}
