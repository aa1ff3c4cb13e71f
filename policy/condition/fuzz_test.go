package condition

import (
	"testing"

	. "github.com/strongname/strongname/internal/testkit"
)

func seedFulfillments() []Fulfillment {
	prefixed := Must(FulfillPrefix(hello, Must(FulfillPreimage(hello))))
	return []Fulfillment{signed(1), Must(Sign(rsaKey(), hello)), Must(assemble(1, copies(1, prefixed), signed(2).Condition()))}
}

// Whatever is accepted has one spelling, and reads the same in the other form.
func FuzzStrings(f *testing.F) {
	for _, seed := range seedFulfillments() {
		f.Add(seed.String())
		f.Add(seed.Condition().String())
	}
	f.Fuzz(func(t *testing.T, text string) {
		if c, err := Parse(text); err == nil {
			Equal(t, "condition", Must(ParseBinary(c.Binary())).String(), text)
		}
		if parsed, err := ParseFulfillment(text); err == nil {
			Equal(t, "fulfillment", Must(ParseBinaryFulfillment(parsed.Binary())).String(), text)
		}
	})
}

func FuzzBinary(f *testing.F) {
	for _, seed := range seedFulfillments() {
		f.Add(seed.Binary())
		f.Add(seed.Condition().Binary())
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		if c, err := ParseBinary(data); err == nil {
			Equal(t, "condition", string(Must(Parse(c.String())).Binary()), string(data))
		}
		parsed, err := ParseBinaryFulfillment(data)
		if err != nil {
			return
		}
		Equal(t, "fulfillment", string(Must(ParseFulfillment(parsed.String())).Binary()), string(data))
		Lacks(t, parsed.Outline(), "\x1b", "\r")
		if c := parsed.Condition(); c.Verify(parsed, hello) == nil {
			NoError(t, c.CheckSupport())
		}
	})
}
