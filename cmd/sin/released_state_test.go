package main_test

import (
	"encoding/json"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/strongname/strongname/internal/sandbox"
	. "github.com/strongname/strongname/internal/testkit"
	"github.com/strongname/strongname/policy"
	"github.com/strongname/strongname/resolver"
	"github.com/strongname/strongname/udf/name"
)

// How many names of each kind the state directory and Redis know.
const wholeNames, seenNames, serialNames, evictedNames = 24, 3, 3, 68

var releasedOrigins = []policy.Origin{policy.OriginDNS, policy.OriginMail, policy.OriginOperator}

func openChecker(t *testing.T, options policy.Options) *policy.Checker {
	t.Helper()
	checker, err := policy.NewChecker(options)
	NoError(t, err)
	t.Cleanup(func() { NoError(t, checker.Close()) })
	return checker
}

// openCheckerIn returns a Checker that fetches from a world.
func openCheckerIn(t *testing.T, world World, options policy.Options) *policy.Checker {
	t.Helper()
	forwarder := Must(resolver.NewForwarder(resolver.ForwarderOptions{Upstreams: []resolver.Upstream{Must(resolver.ParseUpstream(world.DNS.Addr.String()))}}))
	t.Cleanup(func() { forwarder.Close() })
	options.DNS, options.AllowPrivate = forwarder, true
	return openChecker(t, options)
}

func demandsOf(result policy.Result) string {
	var demands []string
	for _, document := range result.Documents() {
		demands = append(demands, document.Demands()...)
	}
	return strings.Join(demands, "\n")
}

func expectVerified(t *testing.T, result policy.Result, n releasedName, source policy.Source) {
	t.Helper()
	if result.Status != policy.Verified {
		t.Errorf("%s is %s: %s", n, result.Status, result.Reason)
		return
	}
	Equal(t, n.String()+": source", result.Findings[0].Source, source)
	Equal(t, n.String()+": type", string(result.Findings[0].Document.Type()), n.contentType)
	if strings.Contains(n.contentType, "vnd.sin") {
		Contains(t, demandsOf(result), fmt.Sprintf("TXT %q", recordOf(n)))
	}
}

// expectNoBestEffort has every publisher say that it has no policy.
func expectNoBestEffort(t *testing.T, world World, checker *policy.Checker, names []releasedName) {
	t.Helper()
	for i, n := range names {
		NoError(t, world.AddDomain(n.Plain()))
		result := checker.Check(t.Context(), n.Name, releasedOrigins[i%len(releasedOrigins)])
		Equal(t, n.String()+" gets best effort", result.BestEffort, false)
		Contains(t, result.Reason, "seen before")
	}
	for _, n := range names[:seenNames+1] {
		unseen := Must(name.Parse(sandbox.Label(Fingerprint([]byte("never published"), 240)) + "." + n.Plain()))
		Equal(t, unseen.String()+" gets best effort", checker.Check(t.Context(), unseen, policy.OriginMail).BestEffort, true)
	}
}

// withheldNames are those of which only a sighting is recorded.
func withheldNames(t *testing.T) []releasedName {
	return append(releasedNames(t, "seen", seenNames), releasedNames(t, "evicted", evictedNames)...)
}

// authorityNames are those whose rules are stored, at serial 2.
func authorityNames(t *testing.T) (names []releasedName) {
	for _, n := range releasedNames(t, "whole", wholeNames) {
		if n.contentType == string(policy.TypeAuthority) {
			names = append(names, n)
		}
	}
	Equal(t, "authorities", len(names), len(releasedOrigins))
	return names
}

type releasedAuthority []byte

func (a releasedAuthority) Document() []byte { return a }

// publishSerial has each name's domain serve its authority, and the rules of a serial.
func publishSerial(world World, names []releasedName, serial int) {
	for _, n := range names {
		authority := releasedAuthority(readReleased("updates/" + n.Plain()))
		world.PublishAuthority(n.Plain(), authority)
		world.PublishUpdate(n.Plain(), authority, readReleased(fmt.Sprintf("updates/%s.%d", n.Plain(), serial)))
	}
}

// expectSerial checks as the operator, who waits for the published rules.
func expectSerial(t *testing.T, checker *policy.Checker, names []releasedName, serial int) {
	t.Helper()
	for _, n := range names {
		result := checker.Check(t.Context(), n.Name, policy.OriginOperator)
		Contains(t, result.Reason+"\n"+demandsOf(result), fmt.Sprintf(`TXT "serial %d"`, serial))
	}
}

func expectRollbackRefused(t *testing.T, checker *policy.Checker, names []releasedName) {
	t.Helper()
	for _, n := range names {
		result := checker.Check(t.Context(), n.Name, policy.OriginOperator)
		Equal(t, n.String()+" can be used", result.Status == policy.Verified || result.BestEffort, false)
	}
	Equal(t, "rollbacks", checker.Stats().Rollbacks, uint64(len(names)))
}

func TestReleasedStateIsListedWhole(t *testing.T) {
	var list struct {
		Policies []struct{ Domain, Type, Origin string }
	}
	output := runSin(".", "policy", "list", "--json", "--state", unpackReleased(t, "state.tar.gz"))
	NoError(t, json.Unmarshal([]byte(strings.TrimSuffix(output, succeeded)), &list))
	Equal(t, "records", len(list.Policies), wholeNames+seenNames+serialNames)
	for _, n := range releasedNames(t, "whole", wholeNames) {
		Contains(t, fmt.Sprint(list.Policies), fmt.Sprintf("{%s %s %s}", n.Plain(), n.contentType, n.origin))
	}
}

func TestReleasedStateVerifiesOfflineForEveryOrigin(t *testing.T) {
	for _, origin := range releasedOrigins {
		checker := openChecker(t, policy.Options{StateDir: unpackReleased(t, "state.tar.gz"), Offline: true})
		for _, n := range releasedNames(t, "whole", wholeNames) {
			expectVerified(t, checker.Check(t.Context(), n.Name, origin), n, policy.FromState)
		}
		Equal(t, "errors", checker.Stats().StateErrors, 0)
	}
}

func TestReleasedStateDeniesBestEffortToWhatWasSeenOrEvicted(t *testing.T) {
	world := NewWorld(t)
	expectNoBestEffort(t, world, openCheckerIn(t, world, policy.Options{StateDir: unpackReleased(t, "state.tar.gz")}), withheldNames(t))
}

func TestReleasedStateRefusesLowerSerials(t *testing.T) {
	world, state := NewWorld(t), unpackReleased(t, "state.tar.gz")
	withRules, withoutRules := authorityNames(t), releasedNames(t, "serial", serialNames)
	restart := func() *policy.Checker { return openCheckerIn(t, world, policy.Options{StateDir: state}) }

	publishSerial(world, slices.Concat(withRules, withoutRules), 1)
	checker := restart()
	expectRollbackRefused(t, checker, withoutRules)
	expectSerial(t, checker, withRules, 2)

	publishSerial(world, withoutRules, 2)
	expectSerial(t, restart(), withoutRules, 2)

	publishSerial(world, withRules, 3)
	expectSerial(t, restart(), withRules, 3)
}
