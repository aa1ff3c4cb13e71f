package udf_test

import (
	"bytes"
	"io"
	"math/rand/v2"
	"testing"
	"testing/iotest"

	. "github.com/strongname/strongname/internal/testkit"
	"github.com/strongname/strongname/udf"
)

func TestLongStreamsHashAsTheyDoInOnePiece(t *testing.T) {
	data := randomBytes(rand.New(rand.NewPCG(4, 3)), 5<<20)
	for _, size := range []int{512<<10 - 1, 512 << 10, 512<<10 + 1, len(data)} {
		uneven := iotest.DataErrReader(iotest.HalfReader(bytes.NewReader(data[:size])))
		Equal(t, "whole reads", Must(udf.SHA2.SumReader(bytes.NewReader(data[:size]))), udf.SHA2.Sum(data[:size]))
		Equal(t, "uneven reads", Must(udf.SHA2.SumReader(uneven)), udf.SHA2.Sum(data[:size]))
		broken := io.MultiReader(bytes.NewReader(data[:size]), iotest.ErrReader(io.ErrUnexpectedEOF))
		Equal(t, "error", failure(udf.SHA2.SumReader(broken)), io.ErrUnexpectedEOF)
	}
}
