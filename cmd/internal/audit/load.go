package audit

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"strings"

	"golang.org/x/text/encoding"

	"github.com/strongname/strongname/cmd/internal/addressbook"
	"github.com/strongname/strongname/cmd/internal/cli"
)

// A Loader reads files and folders of address books into its Report.
type Loader struct {
	// Stdin is read for the path "-".
	Stdin io.Reader
	// Charset is as for [addressbook.Read].
	Charset encoding.Encoding
	// KeepLast holds on to the last book's bytes, for [Loader.Fixed].
	KeepLast bool
	Report   Report

	last   []byte
	loaded map[string]bool
}

// Load goes on past what it cannot read, and then returns those errors.
func (l *Loader) Load(paths []string) (unread error) {
	l.loaded = map[string]bool{}
	for _, path := range paths {
		add := l.addFile
		if IsFolder(path) {
			add = l.addFolder
		}
		if err := add(path); err != nil {
			l.addProblem(path, Broken, err)
			unread = errors.Join(unread, fmt.Errorf("%s: %w", cli.InputName(path), withoutPath(err)))
		}
	}
	return unread
}

// IsFolder reports whether Load would take a path for a folder.
func IsFolder(path string) bool {
	info, err := os.Stat(path)
	return path != "-" && err == nil && info.IsDir()
}

func withoutPath(err error) error {
	if failed, ok := errors.AsType[*fs.PathError](err); ok {
		return failed.Err
	}
	return err
}

func (l *Loader) addProblem(path string, level Level, err error) {
	l.Report.Problems = append(l.Report.Problems, Problem{File: cli.InputName(path), Level: level, Message: withoutPath(err).Error()})
}

func (l *Loader) addFile(path string) error {
	if l.loaded[filepath.Clean(path)] {
		return nil
	}
	data, err := l.read(path)
	if err != nil {
		return err
	}
	book, err := addressbook.Read(data, l.Charset)
	if err != nil {
		return err
	}
	l.loaded[filepath.Clean(path)] = true
	if l.KeepLast {
		l.last = data
	}
	l.Report.AddBook(cli.InputName(path), book)
	return nil
}

// read returns at most one byte more than a book may have.
func (l *Loader) read(path string) ([]byte, error) {
	source := l.Stdin
	if path != "-" {
		file, err := os.Open(path)
		if err != nil {
			return nil, err
		}
		defer file.Close()
		if info, err := file.Stat(); err == nil && info.Size() > addressbook.MaxSize {
			return nil, addressbook.ErrTooLarge
		}
		source = file
	}
	return io.ReadAll(io.LimitReader(source, addressbook.MaxSize+1))
}

// addFolder takes files of other kinds for no fault, so long as one is a book.
func (l *Loader) addFolder(root string) error {
	books := 0
	err := fs.WalkDir(os.DirFS(root), ".", func(inside string, entry fs.DirEntry, err error) error {
		path := filepath.Join(root, inside)
		if path == "-" {
			path = "./-"
		}
		switch {
		case err != nil:
		case entry.IsDir() && inside != "." && strings.HasPrefix(entry.Name(), "."):
			l.addProblem(path, Notice, errors.New("a hidden folder is read only if it is named"))
			return fs.SkipDir
		case entry.IsDir():
			return nil
		default:
			err = l.addIfRegular(path)
		}
		switch {
		case err == nil:
			books++
		case errors.Is(err, addressbook.ErrNotABook):
			l.addProblem(path, Warning, err)
		default:
			l.addProblem(path, Broken, err)
		}
		return nil
	})
	if err == nil && books == 0 {
		return errors.New("there is no address book that can be read in this folder")
	}
	return err
}

// addIfRegular does not wait on a pipe, or follow a link to a folder.
func (l *Loader) addIfRegular(path string) error {
	if info, err := os.Stat(path); err == nil && !info.Mode().IsRegular() {
		return fmt.Errorf("%w: it is not a regular file", addressbook.ErrNotABook)
	}
	return l.addFile(path)
}

// Fixed returns the last book with the improvements that [Report.Check] found, and their number.
func (l *Loader) Fixed() (book []byte, changed int, _ error) {
	return addressbook.Fix(l.last, l.Charset, l.Report.Improvements())
}
