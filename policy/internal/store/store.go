// Package store keeps the state directory: the bytes of documents, the fact that
// they have been seen, and the highest serial of each authority. It parses and
// verifies nothing, so callers must.
//
// Call [Open] with an allowance for each origin. Reads look at every origin's
// [Shelf]: [Store.Find] and then [Store.Read] for a document, [Store.HasSeen]
// before best effort, and [Store.Highest] for an authority. Writes go to one
// shelf, by [Shelf.SaveDocument] and [Shelf.SaveRules], and can displace only
// what is on that shelf.
//
// # Format 1
//
//	v1/ORIGIN/DOMAIN/DIGEST                 a document's exact bytes, as DOMAIN served them;
//	                                        or nothing, which records only that it was seen
//	v1/ORIGIN/.rules/AUTHORITY/SERIAL-HASH  an authority's latest update
//	v1/ORIGIN/.rules/AUTHORITY/site-SITE    nothing; it names the site whose share that uses
//	v1/ORIGIN/.evicted                      the latest documents that a stranger's shelf evicted
//	v1/evicted                              all the documents that other shelves evicted
//	damaged/NAME                            a copy of a file that failed its check
//
// The version is a directory's name, and sightings and serials are files' names.
// So damage to content loses none of them, and processes need no lock.
package store

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"log/slog"
	"os"
	"path"
	"strconv"
	"strings"
	"sync/atomic"

	"github.com/strongname/strongname/internal/statedir"
	"github.com/strongname/strongname/udf"
)

const (
	version    = 1
	versionDir = "v1"
	damagedDir = "damaged"
	// maxFileSize is more than any document or update.
	maxFileSize = 1 << 20
)

// ErrUnreadable stands for a cause that has been logged. It has no path, since reasons reach strangers.
var ErrUnreadable = errors.New("the state directory cannot be read")

// An Allowance is what one origin may keep.
type Allowance struct {
	// Origin is the name of its directory.
	Origin           string
	Documents, Rules Quota
	// Shares is how many sites it takes to fill a quota.
	Shares int64
	// Stranger means that anyone can cause a write, so nothing is kept for good.
	Stranger bool
}

// A Store is an open state directory. It is safe for concurrent use.
type Store struct {
	dir     *statedir.Dir
	shelves []*Shelf
	log     *slog.Logger
	faults  atomic.Uint64
}

// A Shelf is one origin's part of the directory.
type Shelf struct {
	Allowance
	store            *Store
	path             string
	documents, rules index
}

// Open creates the directory if need be.
func Open(location string, allowances []Allowance, log *slog.Logger) (*Store, error) {
	dir, err := statedir.Open(location)
	if err != nil {
		return nil, err
	}
	if err := claimVersion(dir); err != nil {
		return nil, errors.Join(err, dir.Close())
	}
	s := &Store{dir: dir, log: log}
	for _, allowance := range allowances {
		s.shelves = append(s.shelves, &Shelf{Allowance: allowance, store: s, path: path.Join(versionDir, allowance.Origin)})
	}
	return s, nil
}

// claimVersion refuses a later format, in which we would think nothing was ever seen.
func claimVersion(dir *statedir.Dir) error {
	entries, err := dir.List(".")
	if err != nil {
		return err
	}
	for _, entry := range entries {
		digits, isVersion := strings.CutPrefix(entry.Name(), "v")
		if found, err := strconv.Atoi(digits); isVersion && err == nil && found > version {
			return fmt.Errorf("it has format %d, from a later release, and this one reads format %d", found, version)
		}
	}
	return dir.MakeDirs(versionDir)
}

// Close releases the directory.
func (s *Store) Close() error { return s.dir.Close() }

// Shelves are in the order of the allowances.
func (s *Store) Shelves() []*Shelf { return s.shelves }

// An Inventory is all that a shelf has.
type Inventory struct {
	Documents []Entry
	Rules     []Update
}

// TakeInventory returns what it could list even if there is an error.
func (sh *Shelf) TakeInventory() (Inventory, error) {
	documents, documentsErr := sh.ListDocuments()
	rules, rulesErr := sh.listRules()
	if err := errors.Join(documentsErr, rulesErr); err != nil {
		return Inventory{documents, rules}, sh.store.logUnreadable(err)
	}
	return Inventory{documents, rules}, nil
}

// Faults counts the failures to read or write.
func (s *Store) Faults() uint64 { return s.faults.Load() }

// Read returns the content of an [Entry] or of [Update], which may be damaged.
// It is empty if there is none to be had.
func (s *Store) Read(name string) []byte {
	data, _ := s.read(name) // the name still counts, and the content can be fetched again
	return data
}

func (s *Store) read(name string) ([]byte, error) {
	file, err := s.dir.Open(name)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	return io.ReadAll(io.LimitReader(file, maxFileSize))
}

func (s *Store) holds(name string, data []byte) bool {
	stored, err := s.read(name)
	return err == nil && bytes.Equal(stored, data)
}

// touch makes an empty file, which a full disk often still takes.
func (s *Store) touch(name string) error {
	return s.dir.Update(name, func(*os.File) error { return nil })
}

// SetAside keeps a copy of damaged content for the operator. The original stays
// until a fetch replaces it, since its name is a record.
func (s *Store) SetAside(name string, data []byte) {
	aside := path.Join(damagedDir, path.Base(name))
	if len(data) == 0 || s.holds(aside, data) {
		return
	}
	s.logFault(slog.LevelWarn, "a stored policy is damaged and will be fetched again; "+damagedDir+"/ has a copy", &fs.PathError{Op: "check", Path: name, Err: udf.ErrMismatch})
	if err := s.dir.Replace(aside, data); err != nil {
		s.logFault(slog.LevelWarn, "cannot keep a copy of the damaged policy", err)
	}
}

// logFault shows paths only at the debug level, since they are made of the names that were asked for.
func (s *Store) logFault(level slog.Level, message string, err error) {
	s.faults.Add(1)
	if !s.log.Enabled(context.Background(), slog.LevelDebug) {
		err = withoutPath(err)
	}
	s.log.Log(context.Background(), level, message, "error", err)
}

func (s *Store) logUnreadable(err error) error {
	s.logFault(slog.LevelError, "cannot read the state directory", err)
	return ErrUnreadable
}

func withoutPath(err error) error {
	if cause, ok := errors.AsType[*fs.PathError](err); ok {
		return os.NewSyscallError(cause.Op, withoutPath(cause.Err))
	}
	if cause, ok := errors.AsType[*os.LinkError](err); ok {
		return os.NewSyscallError(cause.Op, withoutPath(cause.Err))
	}
	return err
}

func ignoreMissing(err error) error {
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	return err
}
