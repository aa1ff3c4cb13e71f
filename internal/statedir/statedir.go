// Package statedir writes files that survive a crash and that several processes
// can share without a lock: a file appears whole, by rename, or not at all.
package statedir

import (
	"crypto/rand"
	"errors"
	"io/fs"
	"os"
	"path"
	"time"
)

const (
	dirMode  = 0o700 // the files show which domains the host has talked to
	fileMode = 0o600
	tempDir  = "tmp"
	// No live writer holds a temporary file for this long.
	abandonedAfter = time.Hour
)

// A Dir is an open directory. Names are relative to it, use "/" and cannot lead
// out of it, which matters when root works in a service user's directory.
type Dir struct {
	*os.Root
	owner owner
}

// Open creates the directory if need be, and clears what dead writers left.
func Open(dir string) (*Dir, error) {
	if err := os.MkdirAll(dir, dirMode); err != nil {
		return nil, err
	}
	root, err := os.OpenRoot(dir)
	if err != nil {
		return nil, err
	}
	info, err := root.Stat(".")
	if err != nil {
		return nil, errors.Join(err, root.Close())
	}
	d := &Dir{root, ownerOf(info)}
	leftovers, _ := d.List(tempDir)
	for _, entry := range leftovers {
		if info, err := entry.Info(); err == nil && time.Since(info.ModTime()) > abandonedAfter {
			_ = d.Remove(path.Join(tempDir, entry.Name())) // it only wastes space
		}
	}
	return d, nil
}

// List returns a directory's entries. One that does not exist has none.
func (d *Dir) List(dir string) ([]fs.DirEntry, error) {
	entries, err := fs.ReadDir(d.FS(), dir)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	}
	return entries, err
}

// MakeDirs creates a directory and its parents, durably.
func (d *Dir) MakeDirs(dir string) error {
	if info, err := d.Stat(dir); dir == "." || err == nil && info.IsDir() {
		return nil
	}
	if err := d.MakeDirs(path.Dir(dir)); err != nil {
		return err
	}
	if err := d.Mkdir(dir, dirMode); err != nil && !errors.Is(err, fs.ErrExist) {
		return err
	}
	return errors.Join(d.adopt(dir), d.syncDir(path.Dir(dir)))
}

// Replace writes a file atomically and durably.
func (d *Dir) Replace(name string, data []byte) error {
	temp := path.Join(tempDir, rand.Text())
	err := d.Update(temp, func(file *os.File) error {
		_, err := file.Write(data)
		return err
	})
	if err == nil {
		err = d.inParent(name, func() error { return d.Rename(temp, name) })
	}
	if err != nil {
		_ = d.Remove(temp) // Open clears it otherwise
		return err
	}
	return d.syncDir(path.Dir(name))
}

// Update opens or creates a file, lets change write to it in place, and makes
// that durable. It is not atomic.
func (d *Dir) Update(name string, change func(*os.File) error) error {
	var file *os.File
	err := d.inParent(name, func() (err error) {
		file, err = d.OpenFile(name, os.O_RDWR|os.O_CREATE, fileMode)
		return err
	})
	if err != nil {
		return err
	}
	if err := errors.Join(change(file), file.Sync(), file.Close(), d.adopt(name)); err != nil || path.Dir(name) == tempDir {
		return err
	}
	return d.syncDir(path.Dir(name))
}

// inParent tries again if another process removes the still empty parent.
func (d *Dir) inParent(name string, create func() error) (err error) {
	for range 3 {
		if err = d.MakeDirs(path.Dir(name)); err == nil {
			err = create()
		}
		if !errors.Is(err, fs.ErrNotExist) {
			break
		}
	}
	return err
}
