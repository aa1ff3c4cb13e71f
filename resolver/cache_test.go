package resolver

import (
	"fmt"
	"math/rand/v2"
	"runtime"
	"testing"

	"github.com/miekg/dns"

	. "github.com/strongname/strongname/internal/testkit"
)

func cacheable(n int) (key, *answer) {
	owner := fmt.Sprintf("h%07d.bench.example.", n)
	k := Must(newKey(owner, dns.TypeA, 0))
	content := &dns.Msg{Answer: make([]dns.RR, 1+n%3)}
	for i := range content.Answer {
		content.Answer[i] = &dns.A{Hdr: madeUpHeader(owner, dns.TypeA), A: []byte{127, 0, 0, byte(i)}}
	}
	return k, Must(newAnswer(k, content, nil, 0, maxTTL))
}

func TestTheCacheStaysWithinItsBytesAndGivesOnlyRightAnswers(t *testing.T) {
	const limit = 64 << 10
	c, random := newCache(limit), rand.New(rand.NewPCG(4, 4))
	for range 20000 {
		k, a := cacheable(random.IntN(1000))
		if got := c.get(k, 0); got == nil || random.IntN(10) == 0 {
			c.put(k, a)
		} else {
			Equal(t, "answer", string(got.wire), string(a.wire))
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
}

func TestAFloodOfOneOffNamesSparesTheHotOnes(t *testing.T) {
	const hot = 100
	c, misses := newCache(256<<10), 0
	for i := range 20000 {
		c.put(cacheable(hot + i))
		if k, a := cacheable(i / 20 % hot); i%20 == 0 && c.get(k, 0) == nil {
			misses++
			c.put(k, a)
			c.get(k, 0)
		}
	}
	// An LRU of this size would miss all 1,000 times: 2,000 names come between two uses.
	if misses > 2*hot {
		t.Errorf("%d misses for %d hot names", misses, hot)
	}
}

// BenchmarkCacheAccounting shows how true entryOverhead is: the ratio should be near 1.
func BenchmarkCacheAccounting(b *testing.B) {
	heap := func() float64 {
		var stats runtime.MemStats
		runtime.GC()
		runtime.ReadMemStats(&stats)
		return float64(stats.HeapAlloc)
	}
	for b.Loop() {
		before, c := heap(), newCache(DefaultCacheBytes)
		for i := range 300000 {
			c.put(cacheable(i))
		}
		b.ReportMetric((heap()-before)/DefaultCacheBytes, "heap/limit")
		b.ReportMetric(float64(len(c.shards[0].entries)*cacheShards), "entries")
	}
}
