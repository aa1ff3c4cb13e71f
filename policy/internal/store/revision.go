package store

import (
	"errors"
	"fmt"
	"strconv"
	"strings"
)

// A Revision tells one set of an authority's rules from another. The zero
// Revision is before them all.
type Revision struct {
	Serial uint64
	// Hash is the SHA-256 of the rules, in hexadecimal.
	Hash string
}

// ErrRollback is wrapped by the errors of [Revision.MayFollow].
var ErrRollback = errors.New("rollback refused")

// ParseRevision reads what [Revision.String] wrote, other than "".
func ParseRevision(text string) (Revision, bool) {
	digits, hash, _ := strings.Cut(text, "-")
	serial, err := strconv.ParseUint(digits, 10, 64)
	r := Revision{serial, hash}
	return r, err == nil && hash != "" && r.String() == text
}

// String sorts as revisions do, and is "" for the zero one.
func (r Revision) String() string {
	if r.IsZero() {
		return ""
	}
	return fmt.Sprintf("%020d-%s", r.Serial, r.Hash)
}

// IsZero reports whether there is no revision.
func (r Revision) IsZero() bool { return r == Revision{} }

// IsAbove compares serials alone.
func (r Revision) IsAbove(other Revision) bool {
	return !r.IsZero() && (other.IsZero() || r.Serial > other.Serial)
}

// MayFollow allows the same rules again, or ones with a higher serial.
func (r Revision) MayFollow(highest Revision) error {
	switch {
	case r == highest, r.IsAbove(highest):
		return nil
	case r.Serial == highest.Serial:
		return fmt.Errorf("%w: other rules have been seen under serial %d", ErrRollback, r.Serial)
	default:
		return fmt.Errorf("%w: the rules have serial %d, and %d has been seen", ErrRollback, r.Serial, highest.Serial)
	}
}
