package udf_test

import (
	"context"
	"errors"
	"testing"

	. "github.com/strongname/strongname/internal/testkit"
	"github.com/strongname/strongname/udf"
)

func TestTheSearchFindsTheDraftsDocument(t *testing.T) {
	var last uint64
	search := udf.Search{Hash: udf.SHA3, ContentType: "text/plain", Prefix: []byte("UDF Compressed Document "), Compression: 20, Progress: func(tried uint64) {
		Equal(t, "progress grows", tried > last, true)
		last = tried
	}}
	Equal(t, "document", string(Must(search.Run(t.Context()))), "UDF Compressed Document 774665")
	Equal(t, "all before it were tried", last > 774665, true)
}

func TestTheSearchKeepsASuffixAndALongPrefix(t *testing.T) {
	search := udf.Search{ContentType: "text/plain", Prefix: make([]byte, 1000), Suffix: []byte(" end"), Compression: 20}
	document := Must(search.Run(t.Context()))
	Equal(t, "compression", udf.SHA2.Sum(document).Digest("text/plain").Compression(), 20)
	Equal(t, "end", string(document[len(document)-4:]), " end")
}

func TestTheSearchStopsWhenCancelled(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	_, err := udf.Search{Compression: 50, Progress: func(uint64) { cancel() }}.Run(ctx)
	Equal(t, "cancelled", errors.Is(err, context.Canceled), true)
	ErrorContains(t, failure(udf.Search{Compression: 25}.Run(t.Context())), "20, 30, 40 or 50")
}

func BenchmarkSearch(b *testing.B) {
	var total, tried uint64
	search := udf.Search{ContentType: "text/plain", Prefix: []byte("UDF Compressed Document "), Compression: 20, Progress: func(n uint64) { tried = n }}
	for b.Loop() {
		Must(search.Run(b.Context()))
		total += tried
	}
	b.ReportMetric(float64(total)/b.Elapsed().Seconds(), "tries/s")
}
