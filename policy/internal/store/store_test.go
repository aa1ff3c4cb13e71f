package store

import (
	"fmt"
	"log/slog"
	"math/rand/v2"
	"os"
	"path/filepath"
	"testing"
	"time"

	. "github.com/strongname/strongname/internal/testkit"
	"github.com/strongname/strongname/udf"
)

// openSmall returns a stranger's shelf and mail's, each with room for 16 files, and 4 of one site.
func openSmall(t *testing.T, dir string) (s *Store, stranger, mail *Shelf) {
	quota := Quota{Files: 16, Bytes: 16 << 10}
	s = Must(Open(dir, []Allowance{{"dns", quota, quota, 4, true}, {"mail", quota, quota, 4, false}}, slog.New(slog.DiscardHandler)))
	t.Cleanup(func() { _ = s.Close() })
	return s, s.shelves[0], s.shelves[1]
}

func nthDigest(n int) udf.UDF { return udf.SHA2.Sum(fmt.Append(nil, n)).Digest("a/b") }

func saveAuthority(sh *Shelf, site string, n int) error {
	return sh.SaveRules(site, nthDigest(n).String(), Revision{5, "ab"}, []byte("update"))
}

func hasSerial(s *Store, n int) bool {
	highest, _, err := s.Highest(nthDigest(n).String())
	return Must(highest, err).Serial == 5
}

// Other offsets would make every stored filter forget what it has seen.
func TestTheOffsetsOfFormat1(t *testing.T) {
	Equal(t, "offsets", FilterOffsets("example.com", Must(udf.Parse("MDDK-7N6A-727A-JZNO-STRX"))), [4]int64{2935133, 2858825, 4179655, 3393135})
}

func TestNoSiteAndNoShelfPassesItsQuota(t *testing.T) {
	random, dir := rand.New(rand.NewPCG(12, 3)), t.TempDir()
	_, stranger, _ := openSmall(t, dir)
	for n := range 90 {
		if n%30 == 0 {
			_, stranger, _ = openSmall(t, dir)
		}
		site, content := fmt.Sprintf("s%d.test", random.IntN(1+random.IntN(9))), make([]byte, random.IntN(2<<10))
		NoError(t, stranger.SaveDocument([]string{"", "www."}[random.IntN(2)]+site, nthDigest(n), content))
		NoError(t, stranger.SaveRules(site, nthDigest(n).String(), Revision{1, "ab"}, content))
		for _, charges := range [][]charge{Must(stranger.documentCharges()), Must(stranger.rulesCharges())} {
			bySite := map[string]Quota{}
			for _, c := range charges {
				bySite[c.site] = bySite[c.site].plus(c.size)
			}
			if sum(charges).partOf(stranger.Rules) > 1 || bySite[site].partOf(stranger.Rules) > 0.25 || bySite[site].Files == 0 {
				t.Fatalf("after %d writes the shelf has %v", n+1, bySite)
			}
		}
	}
}

func TestOneSiteDisplacesOnlyItself(t *testing.T) {
	s, stranger, _ := openSmall(t, t.TempDir())
	for n := range 40 {
		site := "flood.test"
		if n < 10 {
			site = fmt.Sprintf("bystander%d.test", n)
		}
		NoError(t, stranger.SaveDocument(site, nthDigest(n), []byte("document")))
		NoError(t, saveAuthority(stranger, site, n))
	}
	for n := range 10 {
		Equal(t, "a bystander's documents", len(s.Find([]string{fmt.Sprintf("bystander%d.test", n)}, nthDigest(n))), 1)
		Equal(t, "a bystander's serial is kept", hasSerial(s, n), true)
	}
	Equal(t, "the flood's first serial is kept", hasSerial(s, 10), false)
}

func TestOneSiteCannotUseUpMailsAuthorities(t *testing.T) {
	s, _, mail := openSmall(t, t.TempDir())
	for n := range 4 {
		NoError(t, saveAuthority(mail, "flood.test", n))
	}
	Equal(t, "past the site's share", saveAuthority(mail, "flood.test", 4), ErrNotRecorded)
	NoError(t, saveAuthority(mail, "other.test", 5))
	NoError(t, mail.SaveRules("flood.test", nthDigest(1).String(), Revision{6, "ab"}, nil))
	Equal(t, "its first serial is kept", hasSerial(s, 0), true)

	Must(s.RemoveRules(nthDigest(0).String()))
	mail.rules.listed = time.Now().Add(-2 * relistAfter)
	_ = saveAuthority(mail, "flood.test", 4) // which notices
	NoError(t, saveAuthority(mail, "flood.test", 4))
}

func TestShelvesThatTheFirstReleaseLetStrangersFillTakeNewAuthorities(t *testing.T) {
	dir := t.TempDir()
	for n := range 32 {
		authority := filepath.Join(dir, "v1", []string{"dns", "mail"}[n%2], ".rules", nthDigest(n).String())
		NoError(t, os.MkdirAll(authority, 0o700))
		NoError(t, os.WriteFile(filepath.Join(authority, Revision{5, "ab"}.String()), nil, 0o600))
	}
	s, stranger, mail := openSmall(t, dir)
	NoError(t, saveAuthority(stranger, "new.test", 100))
	NoError(t, saveAuthority(mail, "new.test", 101))
	for n := 1; n < 32; n += 2 {
		Equal(t, "mail's old serial is kept", hasSerial(s, n), true)
	}
}

func TestMailKeepsItsOwnRecordOfWhatAStrangerSawFirst(t *testing.T) {
	dir := t.TempDir()
	s, stranger, mail := openSmall(t, dir)
	for _, shelf := range []*Shelf{stranger, mail} {
		NoError(t, shelf.SaveDocument("www.example.test", nthDigest(0), []byte("document")))
		NoError(t, saveAuthority(shelf, "example.test", 0))
	}
	NoError(t, os.RemoveAll(filepath.Join(dir, "v1", "dns")))
	Equal(t, "seen at the site", Must(s.HasSeen([]string{"example.test"}, nthDigest(0))), true)
	Equal(t, "the serial is kept", hasSerial(s, 0), true)
}

func TestAStrangersEvictionsFillNothing(t *testing.T) {
	dir := t.TempDir()
	s, stranger, _ := openSmall(t, dir)
	seen := func(domain string, n int) bool { return Must(s.HasSeen([]string{domain}, nthDigest(n))) }
	const flood = 3 * bucketsPerSite * bucketSize / tagSize
	var entries []Entry
	for n := range 160 {
		entries = append(entries, Entry{Domain: fmt.Sprintf("bystander%d.test", n), Digest: nthDigest(0)})
	}
	for n := range flood {
		entries = append(entries, Entry{Domain: "flood.test", Digest: nthDigest(n)})
	}
	NoError(t, stranger.markLatelyEvicted(entries))
	lost := 0
	for _, bystander := range entries[:160] {
		if !seen(bystander.Domain, 0) {
			lost++
		}
	}
	Equal(t, fmt.Sprint(lost, " of 160 bystanders are lost, and that is about a sixteenth"), lost < 20, true)
	Equal(t, "the flood's first", seen("flood.test", 0), false)
	Equal(t, "the flood's last", seen("flood.test", flood-1), true)
	for n := range 1000 {
		Equal(t, "one that never was", seen("flood.test", flood+n), false)
	}
}
