package store

import (
	"errors"
	"io/fs"
	"log/slog"
	"path"
	"strings"
	"time"

	"github.com/strongname/strongname/internal/dnsname"
	"github.com/strongname/strongname/udf"
)

// An Entry is the name of a stored document.
type Entry struct {
	Path   string
	Domain string
	Digest udf.UDF
	// Size and Saved are set by [Shelf.ListDocuments] alone.
	Size  int64
	Saved time.Time
}

// Stem is the same for every precision of a fingerprint that can verify. The
// shortest has ten characters, at compression 50.
func Stem(fingerprint udf.UDF) string { return fingerprint.String()[:len("MMMM-MMMM-MM")] }

// Find returns the entries for a fingerprint at any of the domains. It leaves out
// what it cannot list, so to learn that there is none, use [Store.HasSeen].
func (s *Store) Find(domains []string, fingerprint udf.UDF) (found []Entry) {
	for _, shelf := range s.shelves {
		entries, _ := shelf.find(domains, fingerprint)
		found = append(found, entries...)
	}
	return found
}

// find returns what it could list even if there is an error.
func (sh *Shelf) find(domains []string, fingerprint udf.UDF) (found []Entry, err error) {
	prefix := fingerprint.String()
	for _, domain := range domains {
		files, listErr := sh.store.dir.List(path.Join(sh.path, domain))
		err = errors.Join(err, listErr)
		for _, file := range files {
			if !strings.HasPrefix(file.Name(), prefix) {
				continue
			}
			if entry, ok := sh.parseEntry(domain, file); ok {
				found = append(found, entry)
			}
		}
	}
	return found, err
}

func (sh *Shelf) parseEntry(domain string, file fs.DirEntry) (Entry, bool) {
	digest, err := udf.Parse(file.Name())
	entry := Entry{Path: path.Join(sh.path, domain, file.Name()), Domain: domain, Digest: digest}
	return entry, err == nil && digest.Precision() == udf.MaxPrecision
}

// HasSeen reports whether any origin has a trace of the document at one of the domains.
func (s *Store) HasSeen(domains []string, fingerprint udf.UDF) (bool, error) {
	for _, shelf := range s.shelves {
		seen, err := shelf.hasSeen(domains, fingerprint)
		if seen {
			return true, nil
		}
		if err != nil {
			return false, s.logUnreadable(err)
		}
	}
	return false, nil
}

// hasSeen looks at evictions last, since they are recorded before their files go.
func (sh *Shelf) hasSeen(domains []string, fingerprint udf.UDF) (bool, error) {
	entries, err := sh.find(domains, fingerprint)
	if len(entries) > 0 || err != nil {
		return len(entries) > 0, err
	}
	if sh.Stranger {
		return sh.wasLatelyEvicted(domains, fingerprint)
	}
	return sh.store.wasEvicted(domains, fingerprint)
}

// ListDocuments returns every entry of the shelf.
func (sh *Shelf) ListDocuments() (entries []Entry, _ error) {
	domains, err := sh.store.dir.List(sh.path)
	if err != nil {
		return nil, err
	}
	for _, domain := range domains {
		if !domain.IsDir() || domain.Name() == rulesDir {
			continue
		}
		files, err := sh.store.dir.List(path.Join(sh.path, domain.Name()))
		if err != nil {
			return nil, err
		}
		for _, file := range files {
			entry, ok := sh.parseEntry(domain.Name(), file)
			if info, err := file.Info(); ok && err == nil {
				entry.Size, entry.Saved = info.Size(), info.ModTime()
				entries = append(entries, entry)
			}
		}
	}
	return entries, nil
}

// SaveDocument returns an error only if it could leave no trace of the document.
func (sh *Shelf) SaveDocument(domain string, digest udf.UDF, data []byte) error {
	err := sh.saveDocument(domain, digest, data)
	if err != nil {
		sh.store.logFault(slog.LevelError, "cannot record a policy in the state directory", err)
	}
	return err
}

func (sh *Shelf) saveDocument(domain string, digest udf.UDF, data []byte) error {
	// Best effort ends for the whole site, though only this domain vouches.
	if site := dnsname.Registrable(domain); site != domain {
		if err := sh.markSeen(site, digest); err != nil {
			return err
		}
	}
	name := path.Join(sh.path, domain, digest.String())
	if sh.store.holds(name, data) {
		return nil
	}
	err := sh.makeRoomForDocument(name, domain, len(data))
	if err == nil {
		err = sh.store.dir.Replace(name, data)
	}
	if err != nil && sh.markSeen(domain, digest) == nil {
		sh.store.logFault(slog.LevelWarn, "cannot store a policy; it will be fetched again after a restart", err)
		return nil
	}
	return err
}

// markSeen does not rely on another shelf's record, which a stranger might evict.
func (sh *Shelf) markSeen(domain string, digest udf.UDF) error {
	if entries, _ := sh.find([]string{domain}, digest); len(entries) > 0 {
		return nil
	}
	name := path.Join(sh.path, domain, digest.String())
	if err := sh.makeRoomForDocument(name, domain, 0); err != nil {
		return err
	}
	return sh.store.touch(name)
}

func (sh *Shelf) makeRoomForDocument(name, domain string, size int) error {
	if sh.Documents == (Quota{}) {
		return nil
	}
	sh.documents.mu.Lock()
	defer sh.documents.mu.Unlock()
	added := charge{name, dnsname.Registrable(domain), Quota{1, int64(size)}, time.Now()}
	if err := sh.documents.load(added, sh.Documents, sh.documentCharges); err != nil {
		return err
	}
	if err := sh.evictDocuments(sh.documents.takeSurplus(added, sh.Documents, sh.Shares)); err != nil {
		sh.documents.bySite = nil // they may still be there
		return err
	}
	sh.documents.put(added)
	return nil
}

func (sh *Shelf) documentCharges() (charges []charge, _ error) {
	entries, err := sh.ListDocuments()
	for _, entry := range entries {
		charges = append(charges, charge{entry.Path, dnsname.Registrable(entry.Domain), Quota{1, entry.Size}, entry.Saved})
	}
	return charges, err
}

func (sh *Shelf) evictDocuments(charges []charge) error {
	if len(charges) == 0 {
		return nil
	}
	var entries []Entry
	for _, c := range charges {
		digest, err := udf.Parse(path.Base(c.path))
		if err != nil {
			return err
		}
		entries = append(entries, Entry{Path: c.path, Domain: path.Base(path.Dir(c.path)), Digest: digest})
	}
	record := sh.store.markEvicted
	if sh.Stranger {
		record = sh.markLatelyEvicted
	}
	if err := record(entries); err != nil {
		return err
	}
	sh.store.log.Info("evicted policies to stay within the disk quota", "for", sh.Origin, "count", len(entries))
	return sh.store.Remove(entries)
}

// Remove deletes documents, and with them the record that they were seen.
func (s *Store) Remove(entries []Entry) (err error) {
	for _, entry := range entries {
		err = errors.Join(err, ignoreMissing(s.dir.Remove(entry.Path)))
		_ = s.dir.Remove(path.Dir(entry.Path)) // fails unless that was the domain's last document
	}
	return err
}
