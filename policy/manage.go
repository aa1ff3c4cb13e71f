package policy

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/strongname/strongname/internal/dnsname"
	"github.com/strongname/strongname/udf"
)

// A Stored is one record of the state directory.
type Stored struct {
	Domain string
	Digest udf.UDF
	Origin Origin
	Saved  time.Time
	// Document is nil if only the fact that it was seen is kept. An authority
	// has its stored rules, if there are any.
	Document *Document
}

// Stored lists the state directory, by domain.
func (c *Checker) Stored() ([]Stored, error) {
	var all []Stored
	for origin, shelf := range c.store.shelves {
		files, err := c.store.scan(shelf)
		if err != nil {
			return nil, err
		}
		for _, file := range files {
			held, _ := c.store.load([]entry{file.entry})
			if held.document != nil && held.document.signers != nil {
				highest, _ := c.store.highestRevision(held.document) // it is listed without rules then
				held.document = cmp.Or(c.store.loadRules(held.document, highest), held.document)
			}
			all = append(all, Stored{file.domain, file.digest, Origin(origin), file.modified, held.document})
		}
	}
	slices.SortFunc(all, func(a, b Stored) int {
		return cmp.Or(cmp.Compare(a.Domain, b.Domain), cmp.Compare(a.Digest.String(), b.Digest.String()), cmp.Compare(a.Origin, b.Origin))
	})
	return all, nil
}

// Import stores a document as if a domain had served it to the operator. With
// one from [Document.WithUpdate], the rules are judged and stored too.
func (c *Checker) Import(ctx context.Context, domain string, document *Document) error {
	domain, err := parseDomain(domain)
	if err != nil {
		return err
	}
	if document.update != nil {
		if err := c.adopt(ctx, OriginOperator, document); err != nil {
			return err
		}
	}
	if err := c.store.save(OriginOperator, holding{document: document, domain: domain}); err != nil {
		return err
	}
	if stored, _ := c.store.entries([]string{domain}, document.digest); !slices.ContainsFunc(stored, func(e entry) bool { return c.store.holds(e.path, document.data) }) {
		return errors.New("the state directory has no room for it")
	}
	return nil
}

// Forget removes what is stored of a fingerprint for a domain's whole site, or
// with "" for every domain, and returns how many records that was. This allows
// best effort again, and for an authority older rules. Other processes keep
// what they have in memory.
func (c *Checker) Forget(domain string, fingerprint udf.UDF) (removed int, _ error) {
	if err := fingerprint.CheckStrength(); err != nil {
		return 0, err
	}
	var gone []shelvedFile
	var authorityID string
	stillUsed := false
	for origin, shelf := range c.store.shelves {
		files, err := c.store.scan(shelf)
		if err != nil {
			return 0, err
		}
		for _, file := range files {
			if !file.digest.HasPrefix(fingerprint) {
				continue
			}
			if domain != "" && dnsname.Registrable(file.domain) != dnsname.Registrable(domain) {
				stillUsed = true
				continue
			}
			gone = append(gone, file)
			if held, ok := c.store.load([]entry{file.entry}); ok && held.document.signers != nil {
				authorityID = held.document.authorityID()
			}
		}
		c.memory[origin].clear()
	}
	if authorityID != "" && !stillUsed {
		for _, shelf := range c.store.shelves {
			if err := c.store.dir.RemoveAll(shelf.rulesPath(authorityID)); err != nil {
				return 0, fmt.Errorf("cannot forget its rules: %w", err)
			}
		}
	}
	if err := c.store.remove(gone); err != nil {
		return 0, fmt.Errorf("cannot forget it: %w", err)
	}
	return len(gone), nil
}
