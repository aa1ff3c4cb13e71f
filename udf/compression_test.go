package udf

import (
	"encoding/binary"
	"testing"
)

// No known document reaches the higher levels, so they are tested on bare digests.
func TestCompressionThresholds(t *testing.T) {
	for zeros, want := range map[int]byte{0: 0, 19: 0, 20: 1, 29: 1, 30: 2, 39: 2, 40: 3, 49: 3, 50: 4, 63: 4, 64: 4} {
		var typed [64]byte
		binary.BigEndian.PutUint64(typed[56:], 1<<zeros)
		if got := compressionLevel(typed); got != want {
			t.Errorf("%d zero bits: got level %d, want %d", zeros, got, want)
		}
	}
}
