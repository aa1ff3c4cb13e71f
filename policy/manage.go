package policy

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/strongname/strongname/internal/dnsname"
	"github.com/strongname/strongname/policy/internal/store"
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
	for _, o := range c.origins {
		entries, err := o.shelf.ListDocuments()
		if err != nil {
			return nil, err
		}
		for _, entry := range entries {
			document := c.openStored([]store.Entry{entry}).document
			if document != nil && document.signers != nil {
				highest, paths, _ := c.store.Highest(document.authorityID) // it is listed without rules then
				document = cmp.Or(c.openStoredRules(document, highest, paths), document)
			}
			all = append(all, Stored{entry.Domain, entry.Digest, o.origin, entry.Saved, document})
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
	o := c.origins[OriginOperator]
	if document.update != nil {
		err = o.adopt(ctx, kept{document: document, servedBy: domain})
	}
	if errors.Is(err, store.ErrRollback) {
		c.counters.rollbacks.Add(1)
	}
	if err != nil {
		return err
	}
	if err := o.shelf.SaveDocument(domain, document.digest, document.data); err != nil {
		return err
	}
	isWhole := func(entry store.Entry) bool { return bytes.Equal(c.store.Read(entry.Path), document.data) }
	if !slices.ContainsFunc(c.store.Find([]string{domain}, document.digest), isWhole) {
		return errors.New("the state directory has no room for it")
	}
	if err := o.redis.Add(domain, document.digest, document.data); err != nil {
		return fmt.Errorf("it is stored on this node alone: %w", err)
	}
	return nil
}

// Forget removes what is stored of a fingerprint for a domain's whole site, or
// with "" for every domain, and returns how many records that was. This allows
// best effort again, and for an authority older rules. Other processes keep
// what they have in memory, and other nodes what they have stored.
func (c *Checker) Forget(domain string, fingerprint udf.UDF) (removed int, _ error) {
	if err := fingerprint.CheckStrength(); err != nil {
		return 0, err
	}
	entries, storedElsewhere, err := c.findForSite(domain, fingerprint)
	if err != nil {
		return 0, err
	}
	resume := c.fleet.SuspendCatchingUp()
	defer resume()
	shared, err := c.fleet.ForgetDocument(domain, fingerprint)
	if err != nil {
		return 0, fmt.Errorf("cannot forget it: %w", err)
	}
	for _, o := range c.origins {
		o.memory.Clear()
	}
	serials := 0
	if !storedElsewhere && !shared.SeenElsewhere {
		document := c.openStored(entries).document
		for _, data := range shared.Documents {
			document = cmp.Or(document, openDocument(fingerprint, data))
		}
		serials, err = c.forgetSerials(fingerprint, document)
		if err != nil {
			return 0, fmt.Errorf("cannot forget its rules: %w", err)
		}
	}
	if err := c.store.Remove(entries); err != nil {
		return 0, fmt.Errorf("cannot forget it: %w", err)
	}
	return cmp.Or(len(entries), shared.Sightings+serials), nil
}

func (c *Checker) findForSite(domain string, fingerprint udf.UDF) (found []store.Entry, storedElsewhere bool, _ error) {
	for _, o := range c.origins {
		entries, err := o.shelf.ListDocuments()
		if err != nil {
			return nil, false, err
		}
		for _, entry := range entries {
			switch {
			case !entry.Digest.HasPrefix(fingerprint):
			case domain != "" && dnsname.Registrable(entry.Domain) != dnsname.Registrable(domain):
				storedElsewhere = true
			default:
				found = append(found, entry)
			}
		}
	}
	return found, storedElsewhere, nil
}

// forgetSerials does without the document, which may be nil: the fingerprint of
// any authority that "sin policy" wrote is the start of its authorityID.
func (c *Checker) forgetSerials(fingerprint udf.UDF, document *Document) (int, error) {
	authority := fingerprint.String()
	if document != nil && document.signers != nil {
		authority = document.authorityID
	}
	shared, err := c.fleet.ForgetSerials(authority)
	if err != nil {
		return 0, err
	}
	stored, err := c.store.RemoveRules(authority)
	return shared + stored, err
}
