// Package layout_test holds the repository to the size of package that a newcomer can take in.
package layout_test

import (
	"fmt"
	"io/fs"
	"maps"
	"os"
	"path"
	"strings"
	"testing"
	"testing/fstest"

	. "github.com/strongname/strongname/internal/testkit"
)

const maxSourceFiles = 25

// crowded returns the packages with too many source files, those for every system counted.
func crowded(repository fs.FS) (map[string]int, error) {
	counts := map[string]int{}
	err := fs.WalkDir(repository, ".", func(file string, entry fs.DirEntry, err error) error {
		switch {
		case err != nil:
			return err
		case entry.IsDir() && file != "." && (entry.Name()[0] == '.' || entry.Name() == "testdata"):
			return fs.SkipDir
		case path.Ext(file) == ".go" && !strings.HasSuffix(file, "_test.go"):
			counts[path.Dir(file)]++
		}
		return nil
	})
	delete(counts, "cmd/sin") // it has a file for each command
	maps.DeleteFunc(counts, func(_ string, count int) bool { return count <= maxSourceFiles })
	return counts, err
}

func TestNoPackageHasTooManySourceFiles(t *testing.T) {
	for dir, count := range Must(crowded(os.DirFS(RepositoryPath(".")))) {
		t.Errorf("%s has %d source files and the most is %d; move one of its jobs to a package beneath it", dir, count, maxSourceFiles)
	}
}

func TestTheCountIsOfSourceFilesInEachDirectory(t *testing.T) {
	repository := fstest.MapFS{"a/over/one_windows.go": {}, "a/one_test.go": {}}
	for i := range 25 {
		repository[fmt.Sprintf("a/%d.go", i)] = new(fstest.MapFile)
		repository[fmt.Sprintf("a/over/%d.go", i)] = new(fstest.MapFile)
	}
	Equal(t, "crowded", fmt.Sprint(Must(crowded(repository))), "map[a/over:26]")
}
