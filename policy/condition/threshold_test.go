package condition

import (
	"math"
	"math/rand"
	"slices"
	"testing"
	"testing/quick"

	. "github.com/strongname/strongname/internal/testkit"
)

// assemble writes a threshold of equal weights with no regard for the rules.
func assemble(threshold uint64, fulfilled []Fulfillment, carried ...Condition) (Fulfillment, error) {
	payload := append(encodeUint(threshold), encodeUint(uint64(len(fulfilled)+len(carried)))...)
	for _, f := range fulfilled {
		payload = append(payload, slices.Concat(encodeUint(1), encodeOctets(f.Binary()), encodeOctets(nil))...)
	}
	for _, c := range carried {
		payload = append(payload, slices.Concat(encodeUint(1), encodeOctets(nil), encodeOctets(c.Binary()))...)
	}
	return fromPayload(TypeThreshold, payload)
}

func TestTwoOfThree(t *testing.T) {
	a, b, c := signed(1), signed(2), signed(3)
	entries := Unweighted(a.Condition(), b.Condition(), c.Condition())
	twoOfThree := Must(FromThreshold(2, entries))
	check := func(fulfilled []Fulfillment, carried ...Condition) error {
		return twoOfThree.Verify(Must(assemble(2, fulfilled, carried...)), hello)
	}
	NoError(t, check([]Fulfillment{c, a}, b.Condition()))
	wantError(t, check([]Fulfillment{a}, b.Condition(), c.Condition()), ErrNotMet, "1 of the 2")
	wantError(t, check([]Fulfillment{a, b, c}), ErrNotMinimal)
	wantError(t, check([]Fulfillment{a, a}, c.Condition()), ErrMismatch)
	wantError(t, check([]Fulfillment{a, Must(Sign(edKey(2), nil))}, c.Condition()), ErrSignature)
	wantError(t, twoOfThree.Verify(Must(assemble(1, []Fulfillment{a}, b.Condition(), c.Condition())), hello), ErrMismatch)

	wantError(t, errorOf(FulfillThreshold(2, entries, a, a)), ErrNotMet)
	wantError(t, errorOf(FulfillThreshold(2, entries, a, b, signed(4))), ErrMismatch, "not in the threshold")
	wantError(t, errorOf(FromThreshold(0, entries)), ErrMalformed, "zero")
	wantError(t, errorOf(FromThreshold(4, entries)), ErrMalformed, "only 3")
	wantError(t, errorOf(FromThreshold(1, append(entries, Entry{0, a.Condition()}))), ErrMalformed, "entry 4")
}

func TestWeightsAreAddedIn64Bits(t *testing.T) {
	a, b := signed(1), signed(2)
	f := Must(FulfillThreshold(math.MaxUint32, []Entry{{math.MaxUint32 - 1, a.Condition()}, {math.MaxUint32 - 1, b.Condition()}}, a, b))
	NoError(t, f.Condition().Verify(f, hello))
}

func checkSeeded(t *testing.T, property func(*rand.Rand) bool) {
	t.Helper()
	NoError(t, quick.Check(func(seed int64) bool { return property(rand.New(rand.NewSource(seed))) },
		&quick.Config{MaxCount: 300, Rand: rand.New(rand.NewSource(1))}))
}

func TestAnyEnoughFulfillmentsVerifyWhateverTheirOrder(t *testing.T) {
	pool := []Fulfillment{signed(1), signed(2), signed(3), Must(Sign(rsaKey(), hello)), Must(FulfillPreimage(nil))}
	checkSeeded(t, func(r *rand.Rand) bool {
		var entries []Entry
		var available []Fulfillment
		reached := 0
		for i := range 1 + r.Intn(8) {
			sub, weight := pool[r.Intn(len(pool))], 1+r.Intn(5)
			if entries = append(entries, Entry{uint32(weight), sub.Condition()}); i == 0 || r.Intn(2) == 0 {
				available, reached = append(available, sub), reached+weight
			}
		}
		threshold := uint32(1 + r.Intn(reached))
		c, f := Must(FromThreshold(threshold, entries)), Must(FulfillThreshold(threshold, entries, available...))
		slices.Reverse(entries)
		slices.Reverse(available)
		return verify(c.String(), f.String(), string(hello)) == nil && Must(FulfillThreshold(threshold, entries, available...)).String() == f.String()
	})
}

func TestTheSearchAgreesWithTryingEverySubset(t *testing.T) {
	checkSeeded(t, func(r *rand.Rand) bool {
		entries, total := make([]load, 1+r.Intn(9)), uint64(0)
		for i := range entries {
			entries[i] = load{1 + uint64(r.Intn(7)), r.Int63n(200) - 100}
			total += entries[i].weight
		}
		threshold, want := 1+r.Uint64()%total, int64(math.MinInt64)
		for subset := range 1 << len(entries) {
			set, lightest := load{}, total
			for i, e := range entries {
				if subset>>i&1 == 1 {
					set, lightest = load{set.weight + e.weight, set.growth + e.growth}, min(lightest, e.weight)
				}
			}
			if set.weight >= threshold && set.weight-lightest < threshold {
				want = max(want, set.growth)
			}
		}
		return Must(new(search).largestGrowth(threshold, entries)) == want
	})
}

func TestAnEntryCannotHaveBothParts(t *testing.T) {
	a := signed(1)
	payload := slices.Concat(encodeUint(1), encodeUint(1), encodeUint(1), encodeOctets(a.Binary()), encodeOctets(a.Condition().Binary()))
	wantError(t, errorOf(fromPayload(TypeThreshold, payload)), ErrMalformed, "either")
}
