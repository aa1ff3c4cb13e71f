//go:build unix

package audit

import (
	"bytes"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"syscall"
	"testing"

	"github.com/strongname/strongname/cmd/internal/addressbook"
	. "github.com/strongname/strongname/internal/testkit"
)

func TestAPipeInAFolderIsNotOpened(t *testing.T) {
	dir := t.TempDir()
	NoError(t, errors.Join(syscall.Mkfifo(filepath.Join(dir, "pipe"), 0o600), os.WriteFile(filepath.Join(dir, "list"), []byte("a@x.test\n"), 0o600)))
	var loader Loader
	NoError(t, loader.Load([]string{dir}))
	Equal(t, "addresses", len(loader.Report.Rows), 1)
	Contains(t, fmt.Sprint(loader.Report.Problems), "pipe", "warning", "not a regular file")
}

func TestStandardInputIsReadOnlyJustPastTheLimit(t *testing.T) {
	input := bytes.NewReader(make([]byte, addressbook.MaxSize+10))
	loader := Loader{Stdin: input}
	ErrorContains(t, loader.Load([]string{"-"}), "standard input: it is larger than 256 MiB")
	Equal(t, "bytes left unread", input.Len(), 9)
}
