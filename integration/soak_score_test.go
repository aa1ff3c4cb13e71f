//go:build peers && linux

package integration

import (
	"fmt"
	"maps"
	"slices"
	"strings"
	"sync"
	"testing"
	"text/tabwriter"
)

// soakFloors is the least share of each row that each node must serve, faults and
// all, so that failing everything cannot pass. Other rows ought to fail.
var soakFloors = map[string]float64{
	plainHit: 0.6, plainMiss: 0.6, string(fixedPolicy): 0.6, string(rotatingPolicy): 0.6,
	"mail, plain": 0.5, "mail, " + string(fixedPolicy): 0.5, "mail, " + string(rotatingPolicy): 0.5, firstContactRow: 0.5,
}

// A soakScore counts what each node was asked, and how much of it was served.
type soakScore struct {
	mu   sync.Mutex
	rows map[string][2]soakShare
}

type soakShare struct{ served, asked int }

func newSoakScore() *soakScore { return &soakScore{rows: map[string][2]soakShare{}} }

func (s *soakScore) count(row string, node int, served bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	shares := s.rows[row]
	shares[node].asked++
	if served {
		shares[node].served++
	}
	s.rows[row] = shares
}

func (s *soakScore) check(t testing.TB) {
	var text strings.Builder
	table := tabwriter.NewWriter(&text, 0, 0, 2, ' ', 0)
	fmt.Fprintln(table, "served\tnode a\tnode b")
	for _, row := range slices.Sorted(maps.Keys(s.rows)) {
		a, b := s.rows[row][0], s.rows[row][1]
		fmt.Fprintf(table, "%s\t%d of %d\t%d of %d\n", row, a.served, a.asked, b.served, b.asked)
	}
	_ = table.Flush() // a builder takes everything
	t.Log("\n" + text.String())
	for row, floor := range soakFloors {
		for node, share := range s.rows[row] {
			if float64(share.served) <= floor*float64(share.asked) {
				t.Errorf("too little service: node %c served %d of %d for %q", 'a'+node, share.served, share.asked, row)
			}
		}
	}
}
