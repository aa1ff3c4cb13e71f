package policy

import (
	"context"
	"errors"
	"slices"

	"github.com/strongname/strongname/internal/dnsname"
	"github.com/strongname/strongname/policy/internal/store"
	"github.com/strongname/strongname/udf"
	"github.com/strongname/strongname/udf/name"
)

// kept is a document that a domain has served.
type kept struct {
	document *Document
	servedBy string
	// unsaved means that the state directory has no trace of it yet.
	unsaved bool
}

func (k kept) site() string { return dnsname.Registrable(k.servedBy) }

// A memoryKey names a document, by its domain and stem, or else an authority's current rules.
type memoryKey struct {
	domain, stem string
	rulesOf      udf.UDF
}

func documentKey(domain string, fingerprint udf.UDF) memoryKey {
	return memoryKey{domain: domain, stem: store.Stem(fingerprint)}
}

func (o *originChecker) remember(key memoryKey, k kept) {
	const overhead, parsedGrowth = 1 << 10, 8 // the most seen, for a list of short records
	o.memory.Add(key, k, k.site(), overhead+parsedGrowth*(len(k.document.data)+len(k.document.update)))
}

// findIn takes a memory's Get or Peek.
func findIn(get func(memoryKey) (kept, bool), domains []string, fingerprint udf.UDF) (kept, bool) {
	for _, domain := range domains {
		if k, ok := get(documentKey(domain, fingerprint)); ok && k.document.digest.HasPrefix(fingerprint) {
			return k, true
		}
	}
	return kept{}, false
}

// vouchingDomains are those whose documents count for a name.
func vouchingDomains(n name.Name, label name.Label) []string {
	domains := label.SearchDomains()
	for _, domain := range dnsname.Ancestry(n.Plain()) {
		if !slices.Contains(domains, domain) {
			domains = append(domains, domain)
		}
	}
	return domains
}

// recall looks in memory, the state directory and Redis, and keeps what it finds
// as this origin's own. If none has the document, it returns none and no error.
func (o *originChecker) recall(ctx context.Context, domains []string, fingerprint udf.UDF) (kept, Source, error) {
	k, inMemory := findIn(o.memory.Get, domains, fingerprint)
	if inMemory && !k.unsaved {
		return k, FromMemory, nil
	}
	var err error
	source := FromMemory
	if inMemory {
		k = o.save(k)
	} else {
		k, source, err = o.loadAndSave(ctx, domains, fingerprint)
	}
	if k.document == nil || err != nil {
		return kept{}, "", err
	}
	// A command without Redis may have stored it, and Redis may have it only as a stranger's.
	if err := o.redis.Offer(ctx, k.servedBy, k.document.digest, k.document.data); err != nil {
		return kept{}, "", err
	}
	o.remember(documentKey(k.servedBy, k.document.digest), k)
	return k, source, nil
}

func (o *originChecker) save(k kept) kept {
	k.unsaved = o.shelf.SaveDocument(k.servedBy, k.document.digest, k.document.data) != nil
	return k
}

func (o *originChecker) loadAndSave(ctx context.Context, domains []string, fingerprint udf.UDF) (kept, Source, error) {
	if entries := o.store.Find(domains, fingerprint); len(entries) > 0 {
		k, err := o.parseAndSave(ctx, domains, fingerprint, func() kept { return o.openStored(entries) })
		if k.document != nil || err != nil {
			return k, FromState, err
		}
	}
	domain, data := o.redis.Document(ctx, domains, fingerprint)
	if domain == "" || len(data) > MaxDocumentSize {
		return kept{}, "", nil
	}
	k, err := o.parseAndSave(ctx, domains, fingerprint, func() kept { return kept{document: openDocument(fingerprint, data), servedBy: domain} })
	return k, FromRedis, err
}

func (o *originChecker) parseAndSave(ctx context.Context, domains []string, fingerprint udf.UDF, parse func() kept) (kept, error) {
	stopLoading, err := o.startLoading(ctx)
	if err != nil {
		return kept{}, err
	}
	defer stopLoading()
	if k, ok := findIn(o.memory.Get, domains, fingerprint); ok {
		return k, nil // loaded while we waited
	}
	k := parse()
	if k.document == nil {
		return kept{}, nil
	}
	return o.save(k), nil
}

// openStored returns the first of the entries that still matches its name, and sets aside those that do not.
func (c *Checker) openStored(entries []store.Entry) kept {
	for _, entry := range entries {
		data := c.store.Read(entry.Path)
		if document := openDocument(entry.Digest, data); document != nil {
			return kept{document: document, servedBy: entry.Domain}
		}
		c.store.SetAside(entry.Path, data)
	}
	return kept{}
}

var errSeenBefore = errors.New("it has been seen before, so there is no best effort")

func (o *originChecker) confirmNeverSeen(ctx context.Context, domains []string, fingerprint udf.UDF) error {
	for _, other := range o.origins {
		if _, ok := findIn(other.memory.Peek, domains, fingerprint); ok {
			return errSeenBefore
		}
	}
	seen, err := o.store.HasSeen(domains, fingerprint)
	if !seen && err == nil {
		seen, err = o.redis.HasSeen(ctx, domains, fingerprint)
	}
	if seen {
		return errSeenBefore
	}
	return err
}
