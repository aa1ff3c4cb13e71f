package udf

import (
	"context"
	"crypto/sha512"
	"encoding"
	"errors"
	"fmt"
	"math"
	"runtime"
	"slices"
	"strconv"
	"sync"

	"golang.org/x/sync/errgroup"
)

// batchBytes is about how much a worker hashes between reports: a few milliseconds' worth.
const batchBytes = 1 << 20

// A Search looks for a document with a compressed digest. The candidates are
// Prefix, a decimal number and Suffix. Prefix is hashed only once, so a short
// Suffix is fastest.
type Search struct {
	Hash           Hash
	ContentType    string
	Prefix, Suffix []byte
	// Compression is 20, 30, 40 or 50. On average 2 to that power are tried.
	Compression int
	// Progress, if set, is told how many have been tried. Calls are frequent and never overlap.
	Progress func(tried uint64)
}

// Run searches on all cores, until it succeeds or ctx ends. It returns the
// document with the lowest number, so the result does not depend on the machine.
func (s Search) Run(ctx context.Context) ([]byte, error) {
	level := slices.Index(compressionBits[:], s.Compression)
	if level < 1 {
		return nil, fmt.Errorf("compression must be 20, 30, 40 or 50 bits, not %d", s.Compression)
	}
	queue := &searchQueue{
		batch:    uint64(1 + batchBytes/(len(s.Suffix)+2*sha512.BlockSize)),
		best:     math.MaxUint64,
		progress: s.Progress,
	}
	workers, ctx := errgroup.WithContext(ctx)
	for range runtime.GOMAXPROCS(0) {
		workers.Go(func() error { return s.work(ctx, queue, byte(level)) })
	}
	if err := workers.Wait(); err != nil {
		return nil, err
	}
	return slices.Concat(s.Prefix, strconv.AppendUint(nil, queue.best, 10), s.Suffix), nil
}

// A resumable hash can go back to a saved state without allocating.
type resumable interface {
	encoding.BinaryMarshaler
	encoding.BinaryUnmarshaler
}

func (s Search) work(ctx context.Context, queue *searchQueue, level byte) error {
	state := s.Hash.new()
	saver, ok := state.(resumable)
	if !ok {
		return errors.New("the hash function cannot save its state")
	}
	state.Write(s.Prefix)
	afterPrefix, err := saver.MarshalBinary()
	if err != nil {
		return err
	}
	typed := []byte(s.ContentType + ":")
	typeLength := len(typed)
	var digits, sum []byte
	for first, more := queue.take(0); more; first, more = queue.take(queue.batch) {
		if err := ctx.Err(); err != nil {
			return err
		}
		for number := first; number < first+queue.batch; number++ {
			if err := saver.UnmarshalBinary(afterPrefix); err != nil {
				return err
			}
			digits = strconv.AppendUint(digits[:0], number, 10)
			state.Write(digits)
			state.Write(s.Suffix)
			typed = state.Sum(typed[:typeLength])
			state.Reset()
			state.Write(typed)
			sum = state.Sum(sum[:0])
			if compressionLevel([sha512.Size]byte(sum)) >= level {
				queue.found(number)
			}
		}
	}
	return nil
}

// A searchQueue hands out batches of numbers in order, until they pass the best so far.
type searchQueue struct {
	batch    uint64
	progress func(uint64)

	mu                sync.Mutex
	next, best, tried uint64
}

func (q *searchQueue) take(justTried uint64) (first uint64, more bool) {
	q.mu.Lock()
	defer q.mu.Unlock()
	q.tried += justTried
	if justTried > 0 && q.progress != nil {
		q.progress(q.tried)
	}
	first = q.next
	q.next += q.batch
	return first, first < q.best
}

func (q *searchQueue) found(number uint64) {
	q.mu.Lock()
	defer q.mu.Unlock()
	q.best = min(q.best, number)
}
