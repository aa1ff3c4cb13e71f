package main

import (
	"io"
	"strings"
	"testing"

	. "github.com/strongname/strongname/internal/testkit"
)

// A stored policy with a short fingerprint makes the audit look for the longer one itself.
func TestTheAuditsOwnFetchesKeepOffPrivateAddresses(t *testing.T) {
	world, state, rules := NewWorld(t), t.TempDir(), Rules("a.test", "")
	address := "a@a.test." + world.Serve("a.test", Fingerprint(rules, 200), rules)
	audit := func(flags ...string) string {
		var report strings.Builder
		args := append([]string{"audit", "-", "--upstream", world.DNS.Addr.String(), "--state", state}, flags...)
		run(t.Context(), args, strings.NewReader(address), &report, io.Discard)
		return report.String()
	}
	Contains(t, audit("--allow-private"), "could have 240")
	before := world.Requests("a.test")
	Contains(t, audit(), "could have 240")
	Equal(t, "requests", world.Requests("a.test"), before)
}
