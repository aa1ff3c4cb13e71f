package main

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
	"github.com/strongname/strongname/cmd/internal/audit"
	"github.com/strongname/strongname/cmd/internal/cli"
)

// A bookshelf reads the audit's input into a report.
type bookshelf struct {
	stdin   io.Reader
	charset encoding.Encoding
	report  audit.Report
	// keep holds on to the last book's bytes, for --fix.
	keep bool
	data []byte
	seen map[string]bool
}

// addAll goes on past what it cannot read, and then returns those errors.
func (s *bookshelf) addAll(paths []string) (unread error) {
	s.seen = map[string]bool{}
	for _, path := range paths {
		add := s.addFile
		if isFolder(path) {
			add = s.addFolder
		}
		if err := add(path); err != nil {
			s.note(path, audit.Broken, err)
			unread = errors.Join(unread, fmt.Errorf("%s: %w", inputName(path), withoutPath(err)))
		}
	}
	return unread
}

func isFolder(path string) bool {
	info, err := os.Stat(path)
	return path != "-" && err == nil && info.IsDir()
}

func withoutPath(err error) error {
	if failed, ok := errors.AsType[*fs.PathError](err); ok {
		return failed.Err
	}
	return err
}

func (s *bookshelf) note(path string, level audit.Level, err error) {
	s.report.Problems = append(s.report.Problems, audit.Problem{File: inputName(path), Level: level, Message: withoutPath(err).Error()})
}

func (s *bookshelf) addFile(path string) error {
	if s.seen[filepath.Clean(path)] {
		return nil
	}
	data, err := s.read(path)
	if err != nil {
		return err
	}
	book, err := addressbook.Read(data, s.charset)
	if err != nil {
		return err
	}
	if s.seen[filepath.Clean(path)] = true; s.keep {
		s.data = data
	}
	s.report.AddBook(inputName(path), book)
	return nil
}

// read returns at most one byte more than a book may have.
func (s *bookshelf) read(path string) ([]byte, error) {
	source := s.stdin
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
func (s *bookshelf) addFolder(root string) error {
	books := 0
	err := fs.WalkDir(os.DirFS(root), ".", func(inside string, entry fs.DirEntry, err error) error {
		path := filepath.Join(root, inside)
		if path == "-" {
			path = "./-"
		}
		switch {
		case err != nil:
		case entry.IsDir() && inside != "." && strings.HasPrefix(entry.Name(), "."):
			s.note(path, audit.Notice, errors.New("a hidden folder is read only if it is named"))
			return fs.SkipDir
		case entry.IsDir():
			return nil
		default:
			err = s.addIfRegular(path)
		}
		switch {
		case err == nil:
			books++
		case errors.Is(err, addressbook.ErrNotABook):
			s.note(path, audit.Warning, err)
		default:
			s.note(path, audit.Broken, err)
		}
		return nil
	})
	if err == nil && books == 0 {
		return errors.New("there is no address book that can be read in this folder")
	}
	return err
}

// addIfRegular does not wait on a pipe, or follow a link to a folder.
func (s *bookshelf) addIfRegular(path string) error {
	if info, err := os.Stat(path); err == nil && !info.Mode().IsRegular() {
		return fmt.Errorf("%w: it is not a regular file", addressbook.ErrNotABook)
	}
	return s.addFile(path)
}

// checkFix refuses before the audit what would fail after it.
func checkFix(out string, paths []string) error {
	switch {
	case len(paths) > 1 || isFolder(paths[0]):
		return cli.Usagef("--fix copies one book: name one file")
	case out == "" || out == "-":
		return cli.Usagef("--fix needs the name of a new file, since the report goes to standard output")
	}
	return checkNewFile(out)
}

func (s *bookshelf) fix(stderr io.Writer, out string) error {
	fixed, changed, err := addressbook.Fix(s.data, s.charset, s.report.Improvements())
	if err == nil {
		err = writeNewFile(out, fixed, 0o600)
	}
	if err != nil {
		return fmt.Errorf("--fix: %w", err)
	}
	complain(stderr, fmt.Sprintf("wrote %s; addresses improved: %d", out, changed))
	return nil
}
