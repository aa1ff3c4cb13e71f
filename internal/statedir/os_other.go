//go:build !unix

package statedir

import "io/fs"

// Windows passes access rights down by itself, and cannot sync a directory.

type owner struct{}

func ownerOf(fs.FileInfo) owner     { return owner{} }
func (d *Dir) adopt(string) error   { return nil }
func (d *Dir) syncDir(string) error { return nil }
