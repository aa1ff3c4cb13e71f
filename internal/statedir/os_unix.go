//go:build unix

package statedir

import (
	"errors"
	"io/fs"
	"os"
	"syscall"
)

type owner struct{ uid, gid int }

func ownerOf(info fs.FileInfo) owner {
	if stat, ok := info.Sys().(*syscall.Stat_t); ok {
		return owner{int(stat.Uid), int(stat.Gid)}
	}
	return owner{}
}

// adopt hands what root creates to the directory's owner. Otherwise one
// "sudo sin lookup" would leave files that the daemon cannot read.
func (d *Dir) adopt(name string) error {
	if d.owner.uid == 0 || os.Geteuid() != 0 {
		return nil
	}
	return d.Lchown(name, d.owner.uid, d.owner.gid)
}

func (d *Dir) syncDir(name string) error {
	dir, err := d.Open(name)
	if err != nil {
		return err
	}
	return errors.Join(dir.Sync(), dir.Close())
}
