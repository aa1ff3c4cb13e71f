package store

import (
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"io"
	"os"

	"github.com/strongname/strongname/udf"
)

// evictedFile is a Bloom filter, which keeps sightings for good in bounded space.
// Its only mistake is to deny best effort to a name that was never seen. That
// grows as it fills, so strangers' shelves do not write to it. A slot is a whole
// byte, so writers need no lock.
const (
	evictedFile = versionDir + "/evicted"
	filterSlots = 4 << 20
	// evictedMark follows the slots, and shows that the file is whole.
	evictedMark = "strongname evicted 1\n"
)

// FilterOffsets returns the slots that stand for a document at a domain. Redis
// uses the same, so that a node's filter can be merged into the fleet's.
func FilterOffsets(domain string, fingerprint udf.UDF) (offsets [4]int64) {
	sum := hashSighting(domain, fingerprint)
	for i := range offsets {
		offsets[i] = int64(binary.BigEndian.Uint32(sum[4*i:]) % filterSlots)
	}
	return offsets
}

func hashSighting(domain string, fingerprint udf.UDF) [sha256.Size]byte {
	return sha256.Sum256([]byte(domain + " " + Stem(fingerprint)))
}

func (s *Store) markEvicted(entries []Entry) error {
	return s.dir.Update(evictedFile, func(filter *os.File) error {
		if info, err := filter.Stat(); err == nil && info.Size() == 0 {
			if _, err := filter.WriteAt([]byte(evictedMark), filterSlots); err != nil {
				return err
			}
		}
		for _, entry := range entries {
			for _, offset := range FilterOffsets(entry.Domain, entry.Digest) {
				if _, err := filter.WriteAt([]byte{1}, offset); err != nil {
					return err
				}
			}
		}
		return nil
	})
}

// openMarked opens a record of evictions, unless its mark is missing.
func (s *Store) openMarked(name, mark string, offset int64) (*os.File, error) {
	file, err := s.dir.Open(name)
	if err != nil {
		return nil, err
	}
	found := make([]byte, len(mark))
	if _, err := file.ReadAt(found, offset); err != nil || string(found) != mark {
		_ = file.Close()
		return nil, errors.New(name + " is damaged; deleting it allows best effort again, also for evicted policies")
	}
	return file, nil
}

func (s *Store) wasEvicted(domains []string, fingerprint udf.UDF) (bool, error) {
	filter, err := s.openMarked(evictedFile, evictedMark, filterSlots)
	if err != nil {
		return false, ignoreMissing(err)
	}
	defer filter.Close()
	for _, domain := range domains {
		allSet := true
		for _, offset := range FilterOffsets(domain, fingerprint) {
			var slot [1]byte
			if _, err := filter.ReadAt(slot[:], offset); err != nil {
				return false, err
			}
			allSet = allSet && slot[0] != 0
		}
		if allSet {
			return true, nil
		}
	}
	return false, nil
}

// EvictedBits returns the filter with a bit for each slot, the first slot
// highest. It is nil if nothing was ever evicted.
func (s *Store) EvictedBits() ([]byte, error) {
	bits, err := s.evictedBits()
	if err != nil {
		return nil, s.logUnreadable(err)
	}
	return bits, nil
}

func (s *Store) evictedBits() ([]byte, error) {
	filter, err := s.openMarked(evictedFile, evictedMark, filterSlots)
	if err != nil {
		return nil, ignoreMissing(err)
	}
	defer filter.Close()
	bits, slots := make([]byte, filterSlots/8), make([]byte, 64<<10)
	for start := 0; start < filterSlots; start += len(slots) {
		if _, err := io.ReadFull(filter, slots); err != nil {
			return nil, err
		}
		for i, slot := range slots {
			if slot != 0 {
				bits[(start+i)/8] |= 0x80 >> (i % 8)
			}
		}
	}
	return bits, nil
}
