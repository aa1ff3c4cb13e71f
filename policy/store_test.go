package policy_test

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	. "github.com/strongname/strongname/internal/testkit"
	"github.com/strongname/strongname/policy"
	"github.com/strongname/strongname/udf"
	"github.com/strongname/strongname/udf/name"
)

// testdata/state-v1 must open in every later release. Do not change it.
func TestFormat1Opens(t *testing.T) {
	f := newFixture(t)
	f.options.StateDir = t.TempDir()
	NoError(t, os.CopyFS(f.options.StateDir, os.DirFS("testdata/state-v1")))
	f.restart()
	for _, origin := range []string{"dns", "mail", "operator"} {
		domain := origin + ".test"
		strong := Must(name.New(domain, Fingerprint(Rules(domain, ""), 240), name.Mandatory))
		Equal(t, origin, f.expect(strong.String(), "verified").Source(), policy.FromState)
	}
}

func TestALaterFormatIsRefused(t *testing.T) {
	f := newFixture(t)
	NoError(t, os.Mkdir(filepath.Join(f.options.StateDir, "v2"), 0o700))
	_, err := policy.NewChecker(f.options)
	ErrorContains(t, err, "format 2, from a later release")
}

func TestADocumentIsStoredUnderItsFullDigest(t *testing.T) {
	f := newFixture(t)
	f.expect(f.PublishRules("example.test", "")+".example.test", "verified")
	rules := Rules("example.test", "")
	stored := f.files("v1/dns/example.test/" + udf.SHA2.Sum(rules).Digest(RulesType).String())
	Equal(t, "content", string(Must(os.ReadFile(stored[0]))), string(rules))
}

func TestADamagedFileIsSetAsideAndFetchedAgain(t *testing.T) {
	f := newFixture(t)
	strong := f.PublishRules("example.test", "") + ".example.test"
	f.expect(strong, "verified")
	stored := f.files("v1/*/*/*")[0]
	forged := Rules("example.test", `"dns": {"records": ["example.test. A 127.0.0.66"]}`)
	for _, damage := range [][]byte{nil, forged} {
		NoError(t, os.WriteFile(stored, damage, 0o600))
		f.takeDown("example.test")
		f.restart()
		f.expect(strong, "unavailable", "seen before")

		f.Intercept("example.test", nil)
		f.advance(time.Minute)
		Equal(t, "source", f.expect(strong, "verified").Source(), policy.FromNetwork)
		Equal(t, "repaired", string(Must(os.ReadFile(stored))), string(Rules("example.test", "")))
	}
	Equal(t, "set aside", string(Must(os.ReadFile(f.files("damaged/*")[0]))), string(forged))
}

func TestAnEvictedPolicyStaysSeen(t *testing.T) {
	for origin, record := range map[policy.Origin]string{policy.OriginDNS: "v1/dns/.evicted", policy.OriginMail: "v1/evicted"} {
		testAnEvictedPolicyStaysSeen(t, origin, record)
	}
}

func testAnEvictedPolicyStaysSeen(t *testing.T, origin policy.Origin, record string) {
	for _, limits := range []policy.TestLimits{{DiskDocuments: 8}, {DiskBytes: 8 << 10}} {
		f := newFixture(t)
		f.limits = limits
		f.limits.Origins = []policy.Origin{origin}
		f.restart()
		bystander := f.PublishRules("bystander.test", "") + ".bystander.test"
		f.expectFor(origin, bystander, "verified")
		var names []string
		for i := range 30 {
			names = append(names, f.PublishRules("flood.test", fmt.Sprintf(`"nonce": "%1000d"`, i))+".flood.test")
			f.expectFor(origin, names[i], "verified")
		}
		if kept := len(f.files("v1/*/*.test/*")); kept > 8 {
			t.Errorf("%d documents are kept under %+v", kept, limits)
		}
		f.takeDown("flood.test")
		f.takeDown("bystander.test")
		f.restart()
		f.expect(names[0], "unavailable", "seen before")
		f.expect(bystander, "verified")
		f.expect(f.absentName("flood.test", 0), "unavailable+best effort")

		NoError(t, os.Truncate(f.files(record)[0], 0))
		f.expect(names[0], "unavailable", "cannot be read")
	}
}

// A file where a directory belongs blocks root too, which permissions would not.
func (f *fixture) obstruct(path string) (repair func()) {
	path = filepath.Join(f.options.StateDir, path)
	NoError(f.t, os.RemoveAll(path))
	NoError(f.t, os.WriteFile(path, nil, 0o600))
	return func() { NoError(f.t, os.Remove(path)) }
}

func TestAnUnreadableStateDirectoryIsNotTakenForNeverSeen(t *testing.T) {
	f := newFixture(t)
	f.obstruct("v1/mail")
	f.expect(f.absentName("example.test", 0), "unavailable", "cannot be read")
}

func TestWhatCannotBeRecordedIsNotPromised(t *testing.T) {
	f := newFixture(t)
	label := f.PublishRules("example.test", "")
	repair := f.obstruct("v1/dns")
	f.expect(label+".example.test", "unavailable", "cannot record")
	f.expect("example.test."+label, "verified") // it has no best effort to fall to
	repair()
	f.expect(label+".example.test", "verified")
	Equal(t, "files", len(f.files("v1/dns/*/*")), 1)
}

func TestWithNoRoomForTheDocumentItsNameStillRecordsThatItWasSeen(t *testing.T) {
	f := newFixture(t)
	strong := f.PublishRules("example.test", "") + ".example.test"
	f.obstruct("tmp")
	f.expect(strong, "verified")
	f.takeDown("example.test")
	f.restart()
	f.expect(strong, "unavailable", "seen before")
}

func TestCheckersShareADirectory(t *testing.T) {
	f := newFixture(t)
	var names []string
	for i := range 20 {
		names = append(names, f.PublishRules("example.test", fmt.Sprintf(`"nonce": "%s"`, strings.Repeat("x", 5000*i)))+".example.test")
	}
	var running sync.WaitGroup
	for range 4 {
		running.Go(func() {
			checker := Must(policy.NewChecker(f.options))
			defer checker.Close()
			for _, text := range names {
				Equal(t, text, checker.Check(t.Context(), Must(name.Parse(text)), policy.OriginOperator).Status, policy.Verified)
			}
		})
	}
	running.Wait()
	for _, text := range names {
		Equal(t, "source", f.expect(text, "verified").Source(), policy.FromState)
	}
	Equal(t, "leftovers", len(f.files("damaged/*"))+len(f.files("tmp/*")), 0)
}

func TestWhatAnotherOriginHoldsOnlyInMemoryIsSeenToo(t *testing.T) {
	f := newFixture(t)
	label := f.PublishRules("example.test", "")
	repair := f.obstruct("v1/mail")
	Equal(t, "for mail", f.checkFor(policy.OriginMail, "example.test."+label).Status, policy.Verified)
	repair()
	f.takeDown("example.test")
	f.expect(label+".example.test", "unavailable", "seen before")
}
