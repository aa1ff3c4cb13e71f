package condition

import (
	"slices"
	"strings"
	"testing"

	. "github.com/strongname/strongname/internal/testkit"
)

func copies(n int, f Fulfillment) []Fulfillment { return slices.Repeat([]Fulfillment{f}, n) }

// distinctSums has weights that give every subset another sum, and a threshold that needs them all.
func distinctSums(n int, c Condition) (threshold uint32, entries []Entry) {
	for i := range n {
		entries = append(entries, Entry{1 << i, c})
	}
	return 1<<n - 1, entries
}

func TestDepthIsBounded(t *testing.T) {
	for _, wrap := range []func(Fulfillment) (Fulfillment, error){
		func(f Fulfillment) (Fulfillment, error) { return FulfillPrefix(nil, f) },
		func(f Fulfillment) (Fulfillment, error) { return assemble(1, copies(1, f)) },
	} {
		f := signed(1)
		for range 15 {
			f = Must(wrap(f))
		}
		NoError(t, f.Condition().Verify(f, hello))
		wantError(t, errorOf(wrap(f)), ErrUnsupported, "16 levels")
	}
}

func TestBreadthIsBounded(t *testing.T) {
	signatures := Must(assemble(256, copies(256, signed(1))))
	NoError(t, signatures.Condition().Verify(signatures, hello))
	wantError(t, errorOf(assemble(2, []Fulfillment{signatures, signed(2)})), ErrUnsupported, "256 signatures")
	rsaSignature := Must(Sign(rsaKey(), hello))
	wantError(t, errorOf(assemble(2, []Fulfillment{signatures, rsaSignature})), ErrUnsupported, "256 signatures")

	empty := Must(FulfillPreimage(nil))
	wantError(t, errorOf(assemble(1, copies(257, empty))), ErrUnsupported, "256 entries")
	wantError(t, errorOf(assemble(4, copies(4, Must(assemble(255, copies(255, empty)))))), ErrUnsupported, "1024 parts")
	carrying := Must(assemble(1, nil, slices.Repeat([]Condition{empty.Condition()}, 255)...))
	wantError(t, errorOf(assemble(4, copies(4, carrying))), ErrUnsupported, "1024 parts")
}

func TestTheSearchIsBounded(t *testing.T) {
	threshold, entries := distinctSums(16, signed(1).Condition())
	hardest := Must(FulfillThreshold(threshold, entries, signed(1)))
	NoError(t, errorOf(assemble(1, copies(8, hardest))))
	wantError(t, errorOf(assemble(1, copies(9, hardest))), ErrUnsupported, "too many ways")
	wantError(t, errorOf(FromThreshold(distinctSums(20, signed(1).Condition()))), ErrUnsupported, "too many ways")
}

func TestSizeIsBounded(t *testing.T) {
	NoError(t, errorOf(FulfillPreimage(make([]byte, 65535))))
	wantError(t, errorOf(FulfillPreimage(make([]byte, 65536))), ErrUnsupported, "65535")
	wantError(t, errorOf(ParseFulfillment("cf:0:"+strings.Repeat("!", 1<<20))), ErrUnsupported, "128 KiB")
	wantError(t, errorOf(ParseBinaryFulfillment(make([]byte, 1<<20))), ErrUnsupported, "128 KiB")
	wantError(t, errorOf(ParseBinary(make([]byte, 1<<20))), ErrUnsupported, "128 KiB")
}

func TestAHugeLengthCannotWrapRound(t *testing.T) {
	huge := Must(Parse("cc:0:3:" + emptyHash + ":18446744073709551615"))
	wantError(t, errorOf(FromThreshold(1, Unweighted(huge))), ErrUnsupported)
	wantError(t, errorOf(FromPrefix(hello, huge)), ErrUnsupported)
}

func BenchmarkVerify(b *testing.B) {
	empty := Must(FulfillPreimage(nil))
	threshold, entries := distinctSums(16, empty.Condition())
	for name, f := range map[string]Fulfillment{
		"2 of 3":          Must(assemble(2, []Fulfillment{signed(1), signed(2)}, signed(3).Condition())),
		"most signatures": Must(assemble(256, copies(256, signed(1)))),
		"longest search":  Must(assemble(7, copies(7, Must(FulfillThreshold(threshold, entries, empty))))),
	} {
		condition, fulfillment := f.Condition().String(), f.String()
		b.Run(name, func(b *testing.B) {
			b.ReportAllocs()
			for b.Loop() {
				NoError(b, verify(condition, fulfillment, string(hello)))
			}
		})
	}
}
