package policy

import (
	"errors"
	"fmt"
	"os"
	"path"
	"strconv"
	"strings"

	"github.com/strongname/strongname/udf"
)

// An authority's rules are kept at v1/ORIGIN/.rules/DIGEST/SERIAL-HASH. The name
// alone records the highest serial, so neither damage nor a full disk lowers it,
// and two processes that save at once cannot undo each other.
const rulesDir = ".rules"

func (sh *shelf) rulesPath(authority udf.UDF) string {
	return path.Join(sh.path, rulesDir, authority.String())
}

func (r revision) fileName() string { return fmt.Sprintf("%020d-%s", r.serial, r.hash) }

func parseRevision(fileName string) (revision, bool) {
	digits, hash, _ := strings.Cut(fileName, "-")
	serial, err := strconv.ParseUint(digits, 10, 64)
	r := revision{serial, hash}
	return r, err == nil && hash != "" && r.fileName() == fileName
}

// highestRevision returns the zero revision if none is stored.
func (s *store) highestRevision(authority udf.UDF) (highest revision, _ error) {
	for _, shelf := range s.shelves {
		files, err := s.dir.List(shelf.rulesPath(authority))
		if err != nil {
			return revision{}, err
		}
		for _, file := range files {
			if r, ok := parseRevision(file.Name()); ok && file.Name() > highest.fileName() {
				highest = r
			}
		}
	}
	return highest, nil
}

// loadRules returns nil unless a stored update still has its signatures and its name.
func (s *store) loadRules(authority *Document, r revision) *Document {
	for _, shelf := range s.shelves {
		name := path.Join(shelf.rulesPath(authority.digest), r.fileName())
		update, err := s.read(name)
		if err != nil {
			continue
		}
		if current, err := authority.WithUpdate(update); err == nil && current.revision == r {
			return current
		}
		s.setAside(name, update)
	}
	return nil
}

// saveRules returns an error only if it could leave no trace of the serial.
func (s *store) saveRules(origin Origin, current *Document) error {
	shelf := s.shelves[origin]
	dir := shelf.rulesPath(current.digest)
	name := path.Join(dir, current.revision.fileName())
	if s.holds(name, current.update) {
		return nil
	}
	err := s.makeRoom(shelf, int64(len(current.update)))
	if err == nil {
		err = s.dir.Replace(name, current.update)
	}
	if err != nil && s.dir.Update(name, func(*os.File) error { return nil }) != nil {
		return err
	}
	files, err := s.dir.List(dir)
	for _, file := range files {
		if file.Name() < current.revision.fileName() {
			err = errors.Join(err, ignoreMissing(s.dir.Remove(path.Join(dir, file.Name()))))
		}
	}
	if err != nil {
		s.log.Warn("cannot remove an authority's older rules", "error", err)
	}
	return nil
}

func (s *store) rulesSize(sh *shelf, authority udf.UDF) (size int64) {
	files, _ := s.dir.List(sh.rulesPath(authority)) // what cannot be listed cannot be removed either
	for _, file := range files {
		if info, err := file.Info(); err == nil {
			size += info.Size()
		}
	}
	return size
}
