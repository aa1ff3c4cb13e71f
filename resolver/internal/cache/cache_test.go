package cache

import (
	"fmt"
	"math/rand/v2"
	"runtime"
	"testing"

	"github.com/miekg/dns"

	. "github.com/strongname/strongname/internal/testkit"
)

func cacheable(n int) (Key, *Answer) {
	owner := fmt.Sprintf("h%07d.bench.example.", n)
	k := Must(NewKey(owner, dns.TypeA, 0))
	content := &dns.Msg{Answer: make([]dns.RR, 1+n%3)}
	for i := range content.Answer {
		content.Answer[i] = &dns.A{Hdr: dns.RR_Header{Name: owner, Rrtype: dns.TypeA, Class: dns.ClassINET, Ttl: 300}, A: []byte{127, 0, 0, byte(i)}}
	}
	return k, Must(NewAnswer(k, content, nil, 0, MaxTTL))
}

func TestTheCacheStaysWithinItsBytesAndGivesOnlyRightAnswers(t *testing.T) {
	const limit = 64 << 10
	c, random := New(limit), rand.New(rand.NewPCG(4, 4))
	for range 20000 {
		k, a := cacheable(random.IntN(1000))
		if got := c.Get(k, 0); got == nil || random.IntN(10) == 0 {
			c.Put(k, a)
		} else {
			Equal(t, "answer", string(got.wire()), string(a.wire()))
		}
	}
	total := 0
	for i := range c.shards {
		linked := 0
		for e := c.shards[i].oldest; e != nil; e = e.newer {
			linked, total = linked+1, total+e.size()
		}
		Equal(t, "linked entries", linked, len(c.shards[i].entries))
	}
	if total > limit || total < limit*8/10 {
		t.Errorf("%d bytes are held under a limit of %d", total, limit)
	}

	// Two keys with one hash are too rare to meet, so one's entry is filed under the other's.
	k, a := cacheable(1)
	other, _ := cacheable(2)
	for _, wrong := range []Key{other, {k.Name, dns.TypeMX, k.Class, 0}, {k.Name, k.Type, dns.ClassCHAOS, 0}, k.With(CD)} {
		c := New(limit)
		c.Put(k, a)
		c.shardFor(wrong, c.hash(wrong)).entries[c.hash(wrong)] = c.find(k, 0)
		Equal(t, fmt.Sprint("the answer for ", wrong), c.Get(wrong, 0), nil)
	}
}

func TestAFloodOfOneOffNamesSparesTheHotOnes(t *testing.T) {
	const hot = 100
	c, misses := New(256<<10), 0
	for i := range 20000 {
		c.Put(cacheable(hot + i))
		if k, a := cacheable(i / 20 % hot); i%20 == 0 && c.Get(k, 0) == nil {
			misses++
			c.Put(k, a)
			c.Get(k, 0)
		}
	}
	// An LRU of this size would miss all 1,000 times: 2,000 names come between two uses.
	if misses > 2*hot {
		t.Errorf("%d misses for %d hot names", misses, hot)
	}
}

// BenchmarkCacheAccounting shows how true entryOverhead is: the ratio should be near 1.
func BenchmarkCacheAccounting(b *testing.B) {
	const limit = 16 << 20
	heap := func() float64 {
		var stats runtime.MemStats
		runtime.GC()
		runtime.ReadMemStats(&stats)
		return float64(stats.HeapAlloc)
	}
	for b.Loop() {
		before, c := heap(), New(limit)
		for i := range 300000 {
			c.Put(cacheable(i))
		}
		b.ReportMetric((heap()-before)/float64(c.Stats().Bytes), "heap/counted")
		b.ReportMetric(float64(c.Stats().Entries), "entries")
	}
}

func TestOnlyAnswersWithTimeLeftCountAsEvicted(t *testing.T) {
	c := New(cacheShards * 2 * entryOverhead)
	put := func(n int, now UnixTime) {
		k, a := cacheable(n)
		a.Made, a.Expires = now, now+60
		c.Put(k, a)
	}
	for i := range 100 {
		put(i, UnixTime(100*i))
	}
	Equal(t, "after expiry", c.Stats().Evictions, 0)
	for i := range 100 {
		put(100+i, 1e6)
	}
	Equal(t, "while fresh", c.Stats().Evictions >= 100-cacheShards, true)
}
