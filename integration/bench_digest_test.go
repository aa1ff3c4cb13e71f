//go:build peers && linux

package integration

import (
	"crypto/sha512"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"testing"
	"time"

	. "github.com/strongname/strongname/internal/testkit"
)

// BenchmarkDigest compares the whole command, on a file of 2 GiB in the page
// cache, with crypto/sha512 on as many bytes that are already in memory:
//
//	go test -tags peers ./integration -run '^$' -bench Digest -benchtime 5x
func BenchmarkDigest(b *testing.B) {
	const size, chunkSize = 2 << 30, 1 << 20
	chunk := make([]byte, chunkSize)
	Must(rand.NewChaCha8([32]byte{}).Read(chunk))
	file := Must(os.Create(filepath.Join(b.TempDir(), "large")))
	for range size / chunkSize {
		Must(file.Write(chunk))
	}
	NoError(b, file.Sync())
	NoError(b, file.Close())

	type round struct{ bare, command, residentMB float64 }
	var rounds []round
	for b.Loop() {
		start, state := time.Now(), sha512.New()
		for range size / chunkSize {
			state.Write(chunk)
		}
		bare := time.Since(start)
		// The peak that wait4 reports to us would include this process's own.
		start = time.Now()
		output := strings.Fields(run(b, "time", "--format", "%M", sinBinary, "udf", "digest", "--type", "application/octet-stream", file.Name()))
		rounds = append(rounds, round{bare.Seconds(), time.Since(start).Seconds(), Must(strconv.ParseFloat(output[1], 64)) * 1024 / 1e6})
	}
	b.ReportMetric(0, "ns/op")
	b.ReportMetric(median(rounds, func(r round) float64 { return size / r.bare / 1e6 }), "sha512-MB/s")
	b.ReportMetric(median(rounds, func(r round) float64 { return size / r.command / 1e6 }), "sin-MB/s")
	b.ReportMetric(median(rounds, func(r round) float64 { return 100 * r.bare / r.command }), "%-of-sha512")
	b.ReportMetric(median(rounds, func(r round) float64 { return r.residentMB }), "peak-MB")
}
