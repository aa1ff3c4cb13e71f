package udf

import (
	"hash"
	"io"
	"sync"
)

const (
	chunkSize   = 128 << 10
	chunksAhead = 4
)

// copyToHash writes all of r to state. Reading a cached file takes a tenth as long as
// hashing it, so past the first chunk the two run side by side.
func copyToHash(state hash.Hash, r io.Reader) error {
	if n, err := io.Copy(state, io.LimitReader(r, chunkSize)); n < chunkSize || err != nil {
		return err
	}
	full, empty := make(chan []byte, chunksAhead), make(chan []byte, chunksAhead)
	for range chunksAhead {
		empty <- make([]byte, chunkSize)
	}
	var hasher sync.WaitGroup
	hasher.Go(func() {
		for chunk := range full {
			state.Write(chunk)
			empty <- chunk[:chunkSize]
		}
	})
	defer hasher.Wait()
	defer close(full)
	for {
		chunk := <-empty
		n, err := r.Read(chunk)
		full <- chunk[:n]
		if err == io.EOF {
			return nil
		}
		if err != nil {
			return err
		}
	}
}
