package dnssec

import (
	"encoding/base64"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/miekg/dns"

	"github.com/strongname/strongname/internal/sandbox"
	. "github.com/strongname/strongname/internal/testkit"
)

// colliding returns other keys with the same tag, which is a sum of 16-bit words.
func colliding(genuine *dns.DNSKEY, count int) (keys []dns.RR) {
	for i := 2; len(keys) < count; i += 2 {
		k, material := *genuine, Must(base64.StdEncoding.DecodeString(genuine.PublicKey))
		a, b := i%len(material), i/len(material)*2
		material[a], material[b] = material[b], material[a]
		if k.PublicKey = base64.StdEncoding.EncodeToString(material); k.PublicKey != genuine.PublicKey {
			keys = append(keys, &k)
		}
	}
	return keys
}

func TestAFewKeyTagsMayCollide(t *testing.T) {
	f := newFixture(t, sandbox.Signing{})
	for count, want := range map[int]string{2: "", 20: "checks that fail", 80: "more than 64 keys"} {
		f.forge("@ DNSKEY", answering(f.bank.Sign(append(colliding(f.bank.Key, count), f.bank.Key))))
		result := f.resolve("www A")
		Equal(t, result.Reason, result.Status == Secure, want == "")
		Contains(t, result.Reason, want)
	}
}

func TestManyBadSignaturesEndTheLookup(t *testing.T) {
	f := newFixture(t, sandbox.Signing{})
	var bad []dns.RR
	for i := range 50 {
		bad = append(bad, f.bank.Sign(records(fmt.Sprint("www A 192.0.2.", 100+i)))[1])
	}
	f.forge("www A", func(m *dns.Msg) { m.Answer = slices.Concat(bad, m.Answer) })
	f.expect("www A", "bogus 6", "checks that fail")
}

func TestManyGoodSignaturesEndTheLookup(t *testing.T) {
	f := newFixture(t, sandbox.Signing{})
	for i := range maxVerifications {
		f.add(fmt.Sprintf(`many.bank.test. TYPE%d \# 1 00`, 1000+i))
	}
	f.expect("many ANY", "bogus 6", "more than 128 signature checks")
}

func TestManyRecordsEndTheLookup(t *testing.T) {
	f := newFixture(t, sandbox.Signing{})
	var answer, proofs []dns.RR
	for i := range 500 {
		answer = append(answer, renamed(f.sub.Sign(records(fmt.Sprintf(`*.open TYPE%d \# 1 00`, 1000+i))), "www.open.bank.test.")...)
		proofs = append(proofs, records(fmt.Sprintf("open NSEC n%d.open A", i))...)
	}
	f.forge("www.open ANY", answering(answer, proofs...))
	f.expect("www.open ANY", "bogus 6", "more than 16384 records")
}

func TestRepliesThatSwellEndTheLookup(t *testing.T) {
	f := newFixture(t, sandbox.Signing{})
	long := strings.Repeat(strings.Repeat("x", 60)+".", 3) + "y"
	f.forge("www A", func(m *dns.Msg) { m.Ns = slices.Repeat(records(long+" MX 1 "+long), 1000) })
	f.expect("www A", "bogus 6", "bytes of records")
}

func TestADeepNameEndsTheLookup(t *testing.T) {
	f := newFixture(t, sandbox.Signing{})
	deep := strings.Repeat("a.", 100) + "deep"
	f.add(deep + ".bank.test. A 192.0.2.1")
	f.expect(deep+" A", "secure NOERROR 192.0.2.1")
	f.queries.Store(0)
	f.forge(deep+" A", stripping(dns.TypeRRSIG))
	f.expect(deep+" A", "bogus 6", "queries")
	Equal(t, "queries", f.queries.Load(), maxQueries)
}

func TestNSEC3HashingIsBounded(t *testing.T) {
	f := newFixture(t, sandbox.Signing{NSEC3: true, Iterations: maxIterations})
	deep := strings.Repeat("a.", 100)
	f.expect(deep+"nothing A", "secure NXDOMAIN")
	f.forge(deep+"nothing A", denying(dns.RcodeNameError, f.honest("www TXT").Ns[:4]))
	Equal(t, "with part of a proof", f.resolve(deep+"nothing A").Status, Bogus)
	f.add(deep + "deep.bank.test. A 192.0.2.1")
	f.expect("x."+deep+"deep A", "bogus 6", "hashing")
}

func TestTooManyIterationsAreInsecureOnlyIfSigned(t *testing.T) {
	f := newFixture(t, sandbox.Signing{NSEC3: true, Iterations: maxIterations + 1})
	f.expect("www.sub A", "secure NOERROR 192.0.2.5")
	Equal(t, "code", f.expect("nothing A", "insecure NXDOMAIN").Code, dns.ExtendedErrorCodeUnsupportedNSEC3IterValue)

	f = newFixture(t, sandbox.Signing{NSEC3: true})
	chain := f.proofs(f.bank, "@")[:2]
	chain[0].(*dns.NSEC3).Iterations = 5000 //nolint:forcetypeassert // as signed above
	f.forge("www A", denying(dns.RcodeNameError, chain))
	f.expect("www A", "bogus 6")
}

func TestTheCacheIsBounded(t *testing.T) {
	const count = 20_000
	c := newCutCache()
	id := func(i int) cutID { return cutID{name: name(fmt.Sprint(i))} }
	for i := range count {
		c.put(id(i), cut{ttl: 60}, 0)
		c.put(id(i), cut{ttl: 60}, 0)
	}
	total := 0
	for _, entry := range c.entries.Values() {
		total += entry.size
	}
	Equal(t, "accounted for", c.size, total)
	Equal(t, "nearly full", cacheBytes/2 < total && total <= cacheBytes, true)
	Equal(t, "the oldest is kept", c.entries.Contains(id(0)), false)
}
