package resolver

import (
	"crypto/sha256"
	"fmt"
	"slices"

	lru "github.com/hashicorp/golang-lru/v2"
	"github.com/miekg/dns"

	"github.com/strongname/strongname/policy"
	"github.com/strongname/strongname/resolver/internal/cache"
)

// These hold the cache to 4 MiB. What does not fit is only validated again.
const (
	secureCacheEntries = 1024
	maxSecureEntrySize = 4096
)

// A secureCache spares each mail delivery its four validations. DNS clients hit
// the main cache first, under the strong name.
type secureCache struct {
	entries *lru.Cache[secureID, secureEntry]
}

// A secureID is the digest of a question and the anchors that its answer holds under.
type secureID [sha256.Size]byte

type secureAnswer policy.SecureAnswer

type secureEntry struct {
	secureAnswer
	made, until cache.UnixTime
}

func newSecureCache() *secureCache {
	entries, _ := lru.New[secureID, secureEntry](secureCacheEntries) // the count is positive
	return &secureCache{entries}
}

func newSecureID(owner string, rrType uint16, anchors [][]policy.Record) secureID {
	text := fmt.Appendf(nil, "%q %d", owner, rrType)
	for _, set := range anchors {
		text = append(text, '\n')
		for _, anchor := range set {
			text = fmt.Appendf(text, " %q %d %x", anchor.Name, anchor.Type, anchor.Data)
		}
	}
	return sha256.Sum256(text)
}

func (c *secureCache) get(id secureID, now cache.UnixTime) (policy.SecureAnswer, bool) {
	e, ok := c.entries.Get(id)
	if !ok || now < e.made || now >= e.until {
		return policy.SecureAnswer{}, false
	}
	return e.aged(now - e.made), true
}

func (c *secureCache) put(id secureID, answer secureAnswer, now cache.UnixTime) {
	const partOverhead = 80
	records, size, ttl := slices.Concat(answer.Records, answer.SOA), 0, cache.UnixTime(cache.MaxTTL)
	for _, record := range records {
		size, ttl = size+partOverhead+len(record.Name)+len(record.Data), min(ttl, cache.UnixTime(record.TTL))
	}
	for _, signature := range answer.Chain {
		size += partOverhead + len(signature.Owner) + len(signature.Signer)
	}
	// A denial lasts only as long as its SOA says (RFC 2308 section 5).
	mayBeDenial := len(answer.Records) == 0 || answer.Records[len(answer.Records)-1].Type == dns.TypeCNAME
	if size <= maxSecureEntrySize && (!mayBeDenial || len(answer.SOA) > 0) {
		// It ends early, so that a prefetch gets something newer.
		c.entries.Add(id, secureEntry{answer, now, now + ttl - ttl/cache.PrefetchShare})
	}
}

// aged returns a copy with its TTLs counted down.
func (a secureAnswer) aged(age cache.UnixTime) policy.SecureAnswer {
	for _, records := range []*[]policy.Record{&a.Records, &a.SOA} {
		*records = slices.Clone(*records)
		for i, record := range *records {
			(*records)[i].TTL -= min(record.TTL, uint32(max(0, age)))
		}
	}
	return policy.SecureAnswer(a)
}
