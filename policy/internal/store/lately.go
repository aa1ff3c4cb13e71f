package store

import (
	"bytes"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"io"
	"io/fs"
	"os"
	"path"
	"slices"

	"github.com/strongname/strongname/internal/dnsname"
	"github.com/strongname/strongname/udf"
)

// A stranger's shelf remembers only its latest evictions, in a hash table where
// each new one pushes the oldest out of its bucket. Unlike a Bloom filter it
// never fills, and never takes a name for seen that was not.
const (
	latelyFile = ".evicted"
	// latelyMark comes before the buckets. Those past the end of the file are empty.
	latelyMark = "strongname lately evicted 1\n"

	buckets = 4096
	// bucketsPerSite keeps one site from pushing out more than a small part of the table.
	bucketsPerSite = buckets / 16
	// A bucket has the starts of 64 hashes, the newest first.
	tagSize    = 16
	bucketSize = 64 * tagSize
)

func locateSighting(domain string, fingerprint udf.UDF) (bucketOffset int64, tag []byte) {
	site, sighting := sha256.Sum256([]byte(dnsname.Registrable(domain))), hashSighting(domain, fingerprint)
	bucket := (binary.BigEndian.Uint32(site[:]) + binary.BigEndian.Uint32(sighting[tagSize:])%bucketsPerSite) % buckets
	return int64(len(latelyMark)) + int64(bucket)*bucketSize, sighting[:tagSize]
}

func readBucket(table *os.File, offset int64) ([]byte, error) {
	bucket := make([]byte, bucketSize)
	if _, err := table.ReadAt(bucket, offset); err != nil && !errors.Is(err, io.EOF) {
		return nil, err
	}
	return bucket, nil
}

func (sh *Shelf) markLatelyEvicted(entries []Entry) error {
	dir, name := sh.store.dir, path.Join(sh.path, latelyFile)
	// No reader may find the file without its mark.
	if _, err := dir.Stat(name); errors.Is(err, fs.ErrNotExist) {
		if err := dir.Replace(name, []byte(latelyMark)); err != nil {
			return err
		}
	}
	return dir.Update(name, func(table *os.File) error {
		for _, entry := range entries {
			offset, tag := locateSighting(entry.Domain, entry.Digest)
			bucket, err := readBucket(table, offset)
			if err != nil {
				return err
			}
			if _, err := table.WriteAt(slices.Concat(tag, bucket[:bucketSize-tagSize]), offset); err != nil {
				return err
			}
		}
		return nil
	})
}

func (sh *Shelf) wasLatelyEvicted(domains []string, fingerprint udf.UDF) (bool, error) {
	table, err := sh.store.openMarked(path.Join(sh.path, latelyFile), latelyMark, 0)
	if err != nil {
		return false, ignoreMissing(err)
	}
	defer table.Close()
	for _, domain := range domains {
		offset, tag := locateSighting(domain, fingerprint)
		bucket, err := readBucket(table, offset)
		if err != nil {
			return false, err
		}
		if bytes.Contains(bucket, tag) {
			return true, nil
		}
	}
	return false, nil
}
